"""Turn a mesh and its costs into the engine's finest level."""

from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from costmodel import CostModel
from drama_py.balance.model.nets import nets_of
from drama_py.balance.model.weights import check_priced, weigh
from drama_py.distributed.shared_nodes import Layout, find_shared_nodes
from drama_py.engine.structures.hypergraph import FinestLevel
from drama_py.exchange.plan import no_copies
from drama_py.exchange.team import Team
from drama_py.mesh.centres import mean_centres
from drama_py.mesh.mesh import Mesh, check_neighbours
from drama_py.mesh.type_names import warn_of_misspelt_types
from drama_py.mesh.uniform_costs import uniform_costs


class ForecastWeights(NamedTuple):
    """What is expected of the coming steps."""

    states: np.ndarray  # float32 (states, own vertices, phases): the work at evenly spaced times, the last at the end
    doubt: np.ndarray | None = None  # by own vertex: where unforeseen work may turn up. It sums to the seconds
    # that a compact partition would lose to it in a step.


@dataclass(frozen=True)
class Problem:
    """The vertices of `finest` are the mesh's elements and then the nodes that this rank owns."""

    layout: Layout
    costs: CostModel
    finest: FinestLevel
    owned_nodes: np.ndarray | slice
    anchoring: np.ndarray  # by link, whether it comes from a real element
    current: np.ndarray | None = None  # the parts that the own vertices are on now,
    current_parts: int = 0  # of so many
    fresh: bool = True  # whether only fixed elements heed those
    forecast: ForecastWeights | None = None
    parts_are_ranks: bool = False  # whether `current` is just the rank that has each vertex

    @property
    def mesh(self) -> Mesh:
        return self.layout.mesh

    @property
    def team(self) -> Team:
        return self.finest.team

    @property
    def later_states(self) -> np.ndarray:
        return self.forecast.states if self.forecast else np.zeros((0, *self.finest.hypergraph.work.shape), np.float32)

    @property
    def doubt(self) -> np.ndarray | None:
        return self.forecast.doubt if self.forecast else None

    def by_vertex(self, elements: np.ndarray, nodes: np.ndarray) -> np.ndarray:
        """Values of the elements and the local nodes, as those of the own vertices."""
        return np.concatenate([elements, nodes[self.owned_nodes]])

    def by_object(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The reverse of `by_vertex`. Collective."""
        elements, nodes = self.mesh.element_count, np.empty((self.mesh.node_count, *values.shape[1:]), values.dtype)
        nodes[self.owned_nodes] = values[elements : self.finest.own]
        self.layout.node_plan.update(nodes)
        return values[:elements], nodes


def _middles(mesh: Mesh, owned_nodes: np.ndarray | slice, clusters: np.ndarray, count: int) -> np.ndarray | None:
    """The mean of the elements' centres and the nodes' points in each of these clusters of the own vertices."""
    if mesh.points is None:
        return None
    owned = np.arange(mesh.node_count, dtype=np.int32)[owned_nodes].reshape(-1, 1)
    return mean_centres(mesh.points, [*(block.nodes for block in mesh.blocks), owned], clusters, count)


def layout_of(mesh: Any, team: Team, in_pieces: bool) -> Layout:
    """A rank's piece with its shared nodes found, or else a whole mesh. Collective."""
    if in_pieces:
        return find_shared_nodes(mesh, team)
    check_neighbours(checked_mesh(mesh), whole=mesh.node_owners is None)
    return Layout(mesh, np.zeros(mesh.node_count, np.int32), no_copies(team))


def checked_mesh(mesh: Any, name: str = "mesh") -> Mesh:
    if not isinstance(mesh, Mesh):
        raise ValueError(f"{name} is a {type(mesh).__name__}, not a Mesh")
    return mesh


def checked_costs(costs: Any) -> CostModel | None:
    if not isinstance(costs, CostModel | None):
        raise ValueError(f"costs is a {type(costs).__name__}, not a CostModel or None")
    return costs


def costs_or_uniform(costs: CostModel | None, mesh: Mesh) -> CostModel:
    if costs is not None:
        return costs
    return uniform_costs(mesh)


def build_problem(layout: Layout, costs: CostModel, team: Team, keep: bool = False) -> Problem:
    """Collective. The vertices have no homes yet and none is fixed. With `keep`, a later call may reuse the nets."""
    mesh = layout.mesh
    warn_of_misspelt_types(costs, mesh)
    tables = costs.tables(mesh.element_labels.names, mesh.node_labels.names)
    if not tables.priced.all():  # All ranks have the same types.
        with team.agreeing():
            check_priced(mesh, tables)
    nets = nets_of(layout, costs, team, keep)
    work, state = weigh(mesh, costs, tables, nets.owned_nodes)
    hypergraph = nets.finest.hypergraph._replace(work=work, state=state)
    finest = nets.finest._replace(hypergraph=hypergraph, locate=partial(_middles, mesh, nets.owned_nodes))
    return Problem(layout, costs, finest, nets.owned_nodes, nets.anchoring)
