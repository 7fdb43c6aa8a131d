"""`partition`, `rebalance` and `evaluate`. With `comm`, each is collective and takes this rank's piece."""

import warnings
from typing import Any, TypedDict, Unpack, overload

import numpy as np

from costmodel import CostModel, Report
from drama_py.balance.methods import Method, method_for
from drama_py.balance.outcome import Outcome, decide
from drama_py.balance.problem import Problem, pose
from drama_py.balance.result import ImbalanceWarning, RankResult, Result, build_piece, warnings_of
from drama_py.balance.scoring import derive_node_owners, score
from drama_py.balance.settings import DEFAULT_STEPS, DEFAULT_TOLERANCE, Settings, checked_settings
from drama_py.distributed.shared_nodes import Layout, find_shared_nodes
from drama_py.exchange.plan import Plan
from drama_py.exchange.team import Team, collective, team_of
from drama_py.mesh.mesh import Mesh, check_neighbours
from drama_py.mesh.partition import Partition


class _Keywords(TypedDict, total=False):
    """What `partition` takes with and without `comm`, so that a type checker knows every keyword."""

    tolerance: float
    method: Any
    effort: str
    seed: int
    coarsest: int | None
    contiguous: bool
    mapping: str
    order: str | None


@collective
def evaluate(
    mesh: Mesh, costs: CostModel | None = None, partition: Partition | None = None, *, comm: Any = None
) -> Report:
    """The cost of one time step under a partition. With `comm`, the partition defaults to the ranks themselves."""
    team = team_of(comm)
    with team.agreeing():
        parts = team.size if comm is not None and partition is None else _checked(partition, mesh, "partition").parts
    team.require_same(parts=parts, partition=partition is not None, nodes=partition and partition.nodes is not None)
    problem = _posed(mesh, costs, parts, team, comm is not None)
    return score(problem, _owners(problem, partition), parts).report


@overload
def partition(
    mesh: Mesh,
    costs: CostModel | None = ...,
    parts: int | None = ...,
    *,
    comm: None = ...,
    **keywords: Unpack[_Keywords],
) -> Partition: ...
@overload
def partition(
    mesh: Mesh, costs: CostModel | None = ..., parts: int | None = ..., *, comm: Any, **keywords: Unpack[_Keywords]
) -> RankResult: ...
@collective
def partition(
    mesh: Mesh,
    costs: CostModel | None = None,
    parts: int | None = None,
    *,
    comm: Any = None,
    tolerance: float = DEFAULT_TOLERANCE,
    method: Any = "auto",
    effort: str = "default",
    seed: int = 0,
    coarsest: int | None = None,
    contiguous: bool = False,
    mapping: str = "auto",
    order: str | None = None,
) -> Partition | RankResult:
    """Partition from scratch, for the least cost per step with every phase within `tolerance`.

    In one process it returns the owners. With `comm` it makes one part per rank, wherever the
    elements are now, and returns the same result as `rebalance`, whose other keywords it shares.
    """
    team = team_of(comm)
    with team.agreeing():
        if comm is not None and parts not in (None, team.size):
            raise ValueError(f"parts is {parts!r}, but with comm there is one part for each of the {team.size} ranks")
        settings = checked_settings(
            parts if comm is None else team.size,
            tolerance,
            DEFAULT_STEPS,
            effort,
            seed,
            coarsest,
            contiguous,
            mapping,
            order=order,
        )
        if order and comm is None:
            raise ValueError("order is for new pieces, but without comm partition returns only the owners")
        chosen = method_for(method)
    if comm is not None:
        return _across_ranks(mesh, costs, team, settings, chosen, fresh=True)
    problem = _posed(mesh, costs, settings.parts, team, False)
    outcome = _decide(problem, settings, chosen, None, fresh=True)
    _warn(warnings_of(outcome, settings), 3)
    return Partition(*problem.by_object(outcome.owners), settings.parts)


@collective
def rebalance(
    mesh: Mesh,
    costs: CostModel | None = None,
    current: Partition | None = None,
    *,
    comm: Any = None,
    steps: float = DEFAULT_STEPS,
    tolerance: float = DEFAULT_TOLERANCE,
    method: Any = "auto",
    effort: str = "default",
    seed: int = 0,
    coarsest: int | None = None,
    contiguous: bool = False,
    mapping: str = "auto",
    order: str | None = None,
) -> Any:
    """Repartition for the least `steps * F + migration time` with every phase within `tolerance`.

    Returns a `Result` in one process. With `comm` the ranks are the current partition, and it
    returns a `RankResult`.

    Args:
        method: "auto", "diffusion", "scratch-remap", "local", "phases", "migration", "rcb", "greedy" or "sort";
            or a function of `(adjacency, weights, shares, current)` that returns the part of each vertex.
        coarsest: the vertices a part at which multilevel methods stop contracting; 20 by default.
        contiguous: bring each part's real elements into one piece, even at the price of balance.
        mapping: how parts are placed on a machine whose links differ.
        order: "local" puts owned nodes and interior elements first in each new piece, and neighbours near in memory.
    """
    team = team_of(comm)
    with team.agreeing():
        if comm is not None and current is not None:
            raise ValueError("current must be left out with comm: the ranks' pieces are the current partition")
        parts = team.size if comm is not None else _checked(current, mesh, "current").parts
        settings = checked_settings(parts, tolerance, steps, effort, seed, coarsest, contiguous, mapping, order=order)
        chosen = method_for(method)
    if comm is not None:
        return _across_ranks(mesh, costs, team, settings, chosen, fresh=False)
    problem = _posed(mesh, costs, parts, team, False)
    old = _owners(problem, current)
    result = Result(problem, _decide(problem, settings, chosen, old, fresh=False), old, settings, chosen)
    _warn(result.warnings, 3)
    return result


def _across_ranks(
    mesh: Mesh, costs: CostModel | None, team: Team, settings: Settings, method: Method, fresh: bool
) -> RankResult:
    team.require_same(
        call="partition" if fresh else "rebalance",
        method=method.name,
        **{name: repr(value) for name, value in vars(settings).items()},
    )
    problem = _posed(mesh, costs, team.size, team, True)
    old = _owners(problem, None)
    result = RankResult(problem, _decide(problem, settings, method, old, fresh), old, settings, method)
    del problem, old
    build_piece(result)
    _warn(result.warnings, 4)
    return result


def _decide(problem: Problem, settings: Settings, method: Method, current: np.ndarray | None, fresh: bool) -> Outcome:
    if method.geometric and problem.mesh.points is None:
        raise ValueError(f"the method {method.name!r} needs coordinates, but the mesh was made with points=None")
    return decide(problem, settings, method, current, fresh)


def _checked(partition: Any, mesh: Any, name: str) -> Partition:
    if not isinstance(partition, Partition):
        raise ValueError(f"{name} is {type(partition).__name__}; it must be a Partition, unless comm is given")
    partition.check_fits(_checked_mesh(mesh))
    return partition


def _checked_mesh(mesh: Any) -> Mesh:
    if not isinstance(mesh, Mesh):
        raise ValueError(f"mesh is a {type(mesh).__name__}, not a Mesh")
    return mesh


def _posed(mesh: Mesh, costs: CostModel | None, parts: int, team: Team, in_pieces: bool) -> Problem:
    with team.agreeing():
        if not isinstance(costs, CostModel | None):
            raise ValueError(f"costs is a {type(costs).__name__}, not a CostModel or None")
        if costs is not None:
            costs.check_parts(parts)
    if in_pieces:
        team.require_same(costs=costs)
        layout = find_shared_nodes(mesh, team)
    else:
        none = np.zeros(0, np.int32)
        layout = Layout(mesh, np.zeros(_checked_mesh(mesh).node_count, np.int32), Plan(team, none, none, none))
        check_neighbours(mesh, whole=mesh.node_owners is None)
    if costs is None:
        priced = [name for block in layout.mesh.blocks if not block.weightless for name in block.labels.names]
        costs = CostModel.uniform(priced, layout.mesh.node_labels.names)
    return pose(layout, costs, team)


def _owners(problem: Problem, partition: Partition | None) -> np.ndarray:
    """The parts of the own vertices; without a partition, this rank."""
    if partition is None:
        return np.full(problem.finest.own, problem.team.rank, np.int32)
    if partition.nodes is None:
        return derive_node_owners(problem, partition.elements, partition.parts)
    return problem.by_vertex(partition.elements, partition.nodes)


def _warn(messages: tuple[str, ...], depth: int) -> None:
    for message in messages:
        warnings.warn(message, ImbalanceWarning, stacklevel=depth + 1)  # one more for `collective`
