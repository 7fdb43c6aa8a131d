"""Nodes near segments, as pairs to compute with and as virtual elements to balance."""

from typing import Any

import numpy as np

from drama_py.contact.nearness import Near, near
from drama_py.contact.search import Segments, deliver_checked
from drama_py.contact.surface import Surface, checked_surface, find_surface, present_points
from drama_py.contact.tree import length
from drama_py.contact.virtual import blocks_without, extended_mesh, unused_ids
from drama_py.distributed.arguments import agreed, checked_rows
from drama_py.exchange.plan import Plan
from drama_py.exchange.team import collective
from drama_py.mesh.checks import Label
from drama_py.mesh.elements import Elements
from drama_py.mesh.matching import MISSING, distinct, positions
from drama_py.mesh.mesh import Mesh


@collective
def find_pairs(
    surface: Surface, gap: float, points: Any = None, *, nearest: bool = True, skip_neighbours: bool = False
) -> "Pairs":
    """This rank's contact nodes that lie within `gap` of a segment on any rank, other than their own. Collective.

    Args:
        points: the present coordinates of all the piece's nodes, by default those of the mesh.
        nearest: pair a node only with its nearest segment, not with all those within the gap.
        skip_neighbours: also pass over segments that share a node with one of the node's own.
            Without this, a gap wider than an element pairs a flat surface with itself.

    Returns:
        The pairs, of which there may be none. They do not depend on how the mesh is spread over the ranks.

    Raises:
        ValueError: on every rank, if the gap is negative or a coordinate is not finite.
    """
    team = checked_surface(surface)._team
    with team.agreeing():
        points, gap = present_points(surface, points), length(gap, "gap")
    team.require_same(gap=gap, nearest=nearest, skip_neighbours=skip_neighbours)
    segments, mine = deliver_checked(surface, points, gap), surface.nodes
    found = near(points.take(mine, axis=0), surface._ids[mine], segments, gap, bool(nearest), bool(skip_neighbours))
    return Pairs(surface, points, segments, found)


@collective
def add_contact_elements(
    mesh: Mesh, gap: float, types: Any = None, *, type: Label = "contact", follows: int | None = 0, comm: Any = None
) -> Mesh:
    """The mesh with a five-node virtual element for each node within `gap` of a segment. Collective.

    This is `find_surface`, `find_pairs` with `skip_neighbours`, and `Pairs.to_mesh` in one call, with their errors.
    """
    return find_pairs(find_surface(mesh, types, comm=comm), gap, skip_neighbours=True).to_mesh(type, follows)


class Pairs:
    """What `find_pairs` returns. The methods are collective, with one dtype and trailing shape on all ranks.

    `check=False` on every rank saves the reduction that checks an array, but a wrong one may then hang.

    Attributes:
        nodes: a row for each pair: the node, and the segment's four. Nodes that the piece lacks
            are numbered on from its own, as they are in `to_mesh` and `extend`.
        node_ids: the same as global ids.
        distances: from each node to its segment.
        remote_segments: how many segments the search brought here from other ranks.
    """

    def __init__(self, surface: Surface, points: np.ndarray, segments: Segments, found: Near) -> None:
        team, touching = surface._team, surface.nodes[found.nodes]
        self._surface, self._points, self._team = surface, points, team
        self.distances = found.distances
        self.remote_segments = int(np.count_nonzero(segments.ranks != team.rank))
        self.node_ids = np.column_stack([surface._ids[touching], segments.node_ids[found.segments]])
        self.nodes = np.column_stack([touching, segments.nodes[found.segments]])
        # A remote segment's values always come from its own rank: a copy of a node here may be out of date.
        ranks = np.column_stack([np.full(len(touching), team.rank), *[segments.ranks[found.segments]] * 4])
        self._remote = ranks != team.rank
        self._local_nodes = self.nodes[~self._remote]
        ids = self.node_ids[self._remote]
        firsts, self._copy_of = distinct(ids)
        self._plan = Plan(team, np.arange(len(firsts)), ranks[self._remote][firsts], self.nodes[self._remote][firsts])
        places = positions(surface._ids, ids[firsts])
        self._lacking = places == MISSING
        places[self._lacking] = len(points) + np.arange(np.count_nonzero(self._lacking))
        self.nodes[self._remote] = places[self._copy_of]

    def __len__(self) -> int:
        return len(self.nodes)

    def __repr__(self) -> str:
        return f"Pairs({len(self)} pairs)"

    @collective
    def gather(self, values: Any, *, check: bool = True) -> np.ndarray:
        """From a row for each of the piece's nodes to five for each pair, such as their present coordinates."""
        values = self._per_node(values) if check else values
        rows = np.empty(self.nodes.shape + values.shape[1:], values.dtype)
        rows[~self._remote] = values[self._local_nodes]
        rows[self._remote] = self._plan.fetch(values)[self._copy_of]
        return rows

    @collective
    def scatter_add(self, rows: Any, totals: np.ndarray, *, check: bool = True) -> None:
        """Add five rows for each pair, such as forces, into `totals`, which has a row for each node.

        Each row is added once, on one rank. Sum the copies of shared nodes afterwards, as for element forces.
        """
        if check:
            (totals,) = agreed(self._team, lambda: {"totals": self._fit_to_add(np.asarray(rows), totals)})
        rows = np.asarray(rows, totals.dtype).reshape(self.nodes.shape + totals.shape[1:])
        copies = np.zeros((len(self._lacking), *totals.shape[1:]), totals.dtype)
        np.add.at(copies, self._copy_of, rows[self._remote])
        np.add.at(totals, self._local_nodes, rows[~self._remote])
        np.add.at(totals, self._plan.originals, self._plan.to_originals(copies))

    @collective
    def extend(self, values: Any) -> np.ndarray:
        """From a row for each of the piece's nodes to one for each node of `to_mesh()`."""
        return self._extended(self._per_node(values))

    @collective
    def to_mesh(self, type: Label = "contact", follows: int | None = 0) -> Mesh:
        """The mesh as it lay at the search, with the pairs as its last block of virtual elements.

        An older virtual block of this `type` is left out. The piece's nodes keep their numbers,
        and those that it lacks follow them. `follows=None` lets a pair go to any part.
        """
        mesh, team = self._surface.mesh, self._team
        team.require_same(type=type, follows=follows)
        blocks = blocks_without(mesh, type)
        blocks.append(Elements("virtual", self.nodes, type, ids=unused_ids(blocks, len(self), team), follows=follows))
        return extended_mesh(mesh, blocks, self._points, self._extended, team)

    def _extended(self, values: np.ndarray) -> np.ndarray:
        return np.concatenate([values, self._plan.fetch(values)[self._lacking]])

    def _per_node(self, values: Any) -> np.ndarray:
        count = len(self._points)
        return agreed(self._team, lambda: {"values": checked_rows(values, count, "values", "nodes")})[0]

    def _fit_to_add(self, rows: np.ndarray, totals: np.ndarray) -> np.ndarray:
        if not isinstance(totals, np.ndarray) or not totals.flags.writeable or totals.dtype.kind not in "iufc":
            raise ValueError("totals must be a writeable NumPy array of numbers: it is added to in place")
        shape = self.nodes.shape + totals.shape[1:]
        if rows.shape != shape and (rows.size or len(self)):
            raise ValueError(f"rows has shape {rows.shape}; for these pairs and totals it needs shape {shape}")
        if rows.size and not np.can_cast(rows.dtype, totals.dtype, "same_kind"):
            raise ValueError(f"rows of {rows.dtype} cannot be added to totals of {totals.dtype}")
        return checked_rows(totals, len(self._points), "totals", "nodes")
