"""A stretch of the time step between two synchronisations, and what each type costs in it."""

import math
import numbers
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from costmodel.prices import Prices

WORK_TABLES = ("element_ops", "node_ops")
LINK_TABLES = ("element_node", "node_node", "element_element")


@dataclass(frozen=True)
class Phase:
    """What one phase computes and sends. The mappings are checked and copied; a type they omit costs nothing.

    A type's label is a str or an int, and 3 and "3" are the same type.

    Args:
        name: how reports refer to the phase.
        element_ops: operations for each element of a type.
        node_ops: operations for each node of a type, done by the node's owner.
        element_node: `{(u1, u2): b}` says that elements of type u1 need their nodes of type u2, b bytes each.
        node_node: likewise for nodes that need the nodes joined to them by an element edge.
        element_element: likewise for elements that need their face neighbours.
        shared_node_ops: operations that a part repeats for each node that it needs but does not own, as where every
            holder integrates a shared node. They count as the halo's time, in proportion to the bytes received.

    Raises:
        ValueError: if the name is empty, or a number is negative or not finite.
    """

    name: str
    element_ops: Mapping[Any, float] = field(default_factory=dict)
    node_ops: Mapping[Any, float] = field(default_factory=dict)
    element_node: Mapping[Any, float] = field(default_factory=dict)
    node_node: Mapping[Any, float] = field(default_factory=dict)
    element_element: Mapping[Any, float] = field(default_factory=dict)
    shared_node_ops: float = 0.0

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or not self.name:
            raise ValueError(f"a phase's name is {self.name!r}; it must be a str that is not empty")
        for table in WORK_TABLES + LINK_TABLES:
            prices = Prices(getattr(self, table), f"phase {self.name!r}: {table}", pairs=table in LINK_TABLES)
            object.__setattr__(self, table, prices)
        ops, name = self.shared_node_ops, f"phase {self.name!r}: shared_node_ops"
        if not isinstance(ops, numbers.Real) or isinstance(ops, bool) or not 0 <= ops < math.inf:
            raise ValueError(f"{name} is {ops!r}; it must be a number that is not negative")
        if ops and not any(self.element_node.values()):
            raise ValueError(f"{name} is given, but no element needs its nodes; give element_node too")
        object.__setattr__(self, "shared_node_ops", float(ops))

    @property
    def ops_per_halo_byte(self) -> float:
        """The work repeated for each byte received. A node that takes the largest link's bytes repeats all of it."""
        return self.shared_node_ops and self.shared_node_ops / max(self.element_node.values())
