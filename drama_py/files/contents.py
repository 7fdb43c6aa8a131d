"""What a reader finds in a file."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from costmodel import CostModel
from drama_py.mesh.elements import Elements
from drama_py.mesh.mesh import Mesh
from drama_py.mesh.partition import Partition

if TYPE_CHECKING:
    from scipy.sparse import csr_array


@dataclass
class Contents:
    """A mesh, and whatever else its file says."""

    mesh: Mesh
    partition: Partition | None = None
    costs: CostModel | None = None  # where the file weighs its elements
    skipped: dict[str, int] = field(default_factory=dict)  # cards not read, by name
    notes: list[str] = field(default_factory=list)

    def remarks(self) -> list[str]:
        """All that the user must be told."""
        cards = (f"{count} {name} card{'s' * (count != 1)}" for name, count in self.skipped.items())
        return [*(f"skipped {counted}, a kind that is not read" for counted in cards), *self.notes]


@dataclass(frozen=True)
class Graph:
    """The arguments that `partition_graph` takes."""

    adjacency: "csr_array"  # symmetric, with the edges' weights
    weights: np.ndarray | None  # [vertices, constraints]

    def as_mesh(self) -> Contents:
        """A node for each vertex and a line for each edge."""
        entries = self.adjacency.tocoo()
        pairs = np.column_stack([entries.row, entries.col])[entries.row < entries.col]
        mesh = Mesh(None, [Elements("line", pairs, "edge")], node_ids=np.arange(1, entries.shape[0] + 1))
        weighed = self.weights is not None or (entries.data != 1).any()
        return Contents(
            mesh, notes=["a mesh cannot hold the graph's weights; `read_graph` keeps them"] if weighed else []
        )
