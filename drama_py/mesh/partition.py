"""Who owns each element and node."""

from typing import Any

import numpy as np

from drama_py.mesh.checks import integers, one_each, whole_number
from drama_py.mesh.mesh import Mesh


class Partition:
    """The part of every element and node, as checked int32 copies.

    Node owners may be None: each node then goes to a part whose real elements use it.

    Raises:
        ValueError: if an owner is not from 0 to `parts - 1`. The lengths are checked by the call that is given a mesh.
    """

    def __init__(self, elements: Any, nodes: Any, parts: int) -> None:
        self.parts = whole_number(parts, "parts", 1)
        self.elements = self._owners(elements, "element owners")
        self.nodes = None if nodes is None else self._owners(nodes, "node owners")

    def _owners(self, values: Any, name: str) -> np.ndarray:
        owners = integers(values, name, 0, self.parts - 1, np.int32)
        if owners.ndim != 1:
            raise ValueError(f"{name} has shape {owners.shape}; it must be a vector")
        return owners

    def check_fits(self, mesh: Mesh) -> None:
        """Raise a ValueError unless there is one valid owner for each of the mesh's elements and nodes."""
        one_each(self.elements, mesh.element_count, "element owners", "elements")
        if self.nodes is not None:
            one_each(self.nodes, mesh.node_count, "node owners", "nodes")
        for name, owners in (("element owners", self.elements), ("node owners", self.nodes)):
            # The arrays are the caller's to edit, and kernels index by them.
            if owners is not None and len(owners) and not 0 <= owners.min() <= owners.max() < self.parts:
                self._owners(owners, name)

    def __repr__(self) -> str:
        return f"Partition({len(self.elements)} elements in {self.parts} parts)"
