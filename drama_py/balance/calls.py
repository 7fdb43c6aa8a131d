"""`partition`, `rebalance` and `evaluate`. With `comm`, each is collective and takes this rank's piece."""

import warnings
from collections.abc import Callable, Iterable, Sequence
from typing import TYPE_CHECKING, Any, TypedDict, Unpack, overload

import numpy as np

from costmodel import CostModel, Report
from drama_py.balance.explaining import ImbalanceWarning
from drama_py.balance.forecast.history import Forecast, move_memory, note_rebalance, recall
from drama_py.balance.forecast.learnt import learnt_outlook
from drama_py.balance.forecast.outlook import Outlook
from drama_py.balance.forecast.told import told_outlook
from drama_py.balance.methods import Method, method_for
from drama_py.balance.outcome import decide
from drama_py.balance.problem import Problem, checked_costs, checked_mesh, costs_or_uniform, layout_of, pose
from drama_py.balance.result import RankResult, Result, build_piece
from drama_py.balance.scoring import derive_node_owners, score
from drama_py.balance.settings import DEFAULT_STEPS, DEFAULT_TOLERANCE, Settings, Tolerance, checked_settings
from drama_py.balance.task import Request
from drama_py.exchange.team import Team, collective, team_of
from drama_py.mesh.mesh import Mesh
from drama_py.mesh.partition import Partition

if TYPE_CHECKING:
    from mpi4py.MPI import Comm

Foresight = Forecast | Sequence[Mesh] | None


class _Keywords(TypedDict, total=False):
    """What `partition` and `rebalance` take with and without `comm`, so that a type checker knows every keyword."""

    steps: float
    tolerance: Tolerance
    method: str | Callable[..., Any]
    effort: str
    seed: int
    coarsest: int | None
    contiguous: bool
    mapping: str
    forecast: Foresight
    order: str | None


@collective
def evaluate(
    mesh: Mesh, costs: CostModel | None = None, partition: Partition | None = None, *, comm: Any = None
) -> Report:
    """The cost of one time step under a partition. With `comm`, the partition defaults to the ranks themselves."""
    team = team_of(comm)
    with team.agreeing() as same:
        parts = team.size if comm is not None and partition is None else _checked(partition, mesh, "partition").parts
        same.update(parts=parts, partition=partition is not None, nodes=partition and partition.nodes is not None)
        same.update(costs=_costs_of(costs, parts))
    problem = _posed(mesh, costs, team, comm is not None)
    return score(problem, _owners(problem, partition, parts), problem.costs, parts).report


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
    mesh: Mesh, costs: CostModel | None = ..., parts: None = ..., *, comm: "Comm | Team", **keywords: Unpack[_Keywords]
) -> RankResult: ...
@overload
def partition(
    mesh: Mesh, costs: CostModel | None, parts: int, *, comm: "Comm | Team", **keywords: Unpack[_Keywords]
) -> RankResult | Partition: ...
@collective
def partition(
    mesh: Mesh,
    costs: CostModel | None = None,
    parts: int | None = None,
    *,
    comm: Any = None,
    tolerance: Tolerance = DEFAULT_TOLERANCE,
    method: str | Callable[..., Any] = "auto",
    effort: str = "default",
    seed: int = 0,
    coarsest: int | None = None,
    contiguous: bool = False,
    mapping: str = "auto",
    forecast: Foresight = None,
    steps: float = DEFAULT_STEPS,
    order: str | None = None,
) -> Partition | RankResult:
    """Partition from scratch, for the least cost per step with every phase within `tolerance`.

    In one process it returns the owners. With `comm` it makes one part per rank, wherever the elements are now,
    and returns the same result as `rebalance`, whose keywords it shares. If `parts` is then another number than
    the ranks, nothing moves, and it returns the owners of the local elements and nodes.
    """
    team = team_of(comm)
    with team.agreeing() as same:
        wanted = team.size if comm is not None and parts is None else parts
        settings = checked_settings(
            wanted,
            tolerance,
            steps,
            effort,
            seed,
            coarsest=coarsest,
            contiguous=contiguous,
            mapping=mapping,
            order=order,
        )
        chosen, forecast = method_for(method), _checked_forecast(forecast)
        if order and (comm is None or settings.parts != team.size):
            raise ValueError("order is for new pieces, but without comm, or with other parts than ranks, none are made")
        same.update(_described("partition", settings, chosen, costs, forecast))
    problem = _posed(mesh, costs, team, comm is not None)
    outlook = _outlook(problem, forecast, settings)
    if comm is not None and settings.parts == team.size:
        request = [Request(problem, _owners(problem, None, team.size), team.size, True, outlook)]
        del problem, outlook
        return _move(request, settings, chosen, forecast)
    outcome = decide(Request(problem, None, settings.parts, True, outlook), settings, chosen)
    _warn(outcome.broken + outcome.remarks, 4)
    return Partition(*problem.by_object(outcome.owners), settings.parts)


@overload
def rebalance(
    mesh: Mesh,
    costs: CostModel | None = ...,
    current: Partition | None = ...,
    *,
    comm: None = ...,
    parts: int | None = ...,
    **keywords: Unpack[_Keywords],
) -> Result: ...
@overload
def rebalance(
    mesh: Mesh,
    costs: CostModel | None = ...,
    current: None = ...,
    *,
    comm: "Comm | Team",
    parts: int | None = ...,
    **keywords: Unpack[_Keywords],
) -> RankResult: ...
@collective
def rebalance(
    mesh: Mesh,
    costs: CostModel | None = None,
    current: Partition | None = None,
    *,
    comm: Any = None,
    steps: float = DEFAULT_STEPS,
    tolerance: Tolerance = DEFAULT_TOLERANCE,
    method: str | Callable[..., Any] = "auto",
    effort: str = "default",
    seed: int = 0,
    coarsest: int | None = None,
    contiguous: bool = False,
    mapping: str = "auto",
    forecast: Foresight = None,
    parts: int | None = None,
    order: str | None = None,
) -> Result | RankResult:
    """Repartition for the least `steps * F + migration time` with every phase within `tolerance`.

    Returns a `Result` in one process. With `comm` it is collective, the ranks are the current partition, and it
    returns a `RankResult`.

    Args:
        steps: the time steps until the next rebalance.
        tolerance: the ceiling on the present imbalance of every phase, or a dict of ceilings by phase.
        method: "auto", "diffusion", "scratch-remap", "local", "phases", "migration", "rcb", "greedy" or "sort";
            or a function of `(adjacency, weights, shares, current)` that returns the part of each vertex.
        effort: "fast", "default" or "strong".
        seed: the same input and seed give the same result.
        coarsest: the vertices a part at which multilevel methods stop contracting; 20 by default.
        contiguous: bring each part's real elements into one piece, even at the price of balance.
        mapping: how parts are placed on a machine whose links differ.
        forecast: a `Forecast`, or the meshes expected at evenly spaced times, the last after `steps`. F is then the
            mean over the coming steps.
        parts: another number of parts than now. With `comm` it can only be lower, and the last ranks end empty.
        order: "local" puts owned nodes and interior elements first in each new piece, and neighbours near in memory.
    """
    team = team_of(comm)
    with team.agreeing() as same:
        if comm is not None and current is not None:
            raise ValueError("current must be left out with comm: the ranks' pieces are the current partition")
        known = team.size if comm is not None else _checked(current, mesh, "current").parts
        wanted = known if parts is None else parts
        settings = checked_settings(
            wanted,
            tolerance,
            steps,
            effort,
            seed,
            coarsest=coarsest,
            contiguous=contiguous,
            mapping=mapping,
            order=order,
        )
        if comm is not None and settings.parts > known:
            raise ValueError(
                f"parts is {parts}, but there are only {known} ranks to move them to; partition(parts=) moves nothing"
            )
        chosen, forecast = method_for(method), _checked_forecast(forecast)
        same.update(_described("rebalance", settings, chosen, costs, forecast))
    problem = _posed(mesh, costs, team, comm is not None)
    outlook = _outlook(problem, forecast, settings)
    request = [Request(problem, _owners(problem, current, settings.parts), known, False, outlook)]
    del problem, outlook
    if comm is not None:
        return _move(request, settings, chosen, forecast)
    result = Result(request[0], decide(request[0], settings, chosen), settings, chosen)
    _warn(result.warnings, 4)
    return result


def _move(requests: list[Request], settings: Settings, method: Method, forecast: Foresight) -> RankResult:
    """Takes the one request out of its list, so that the problem's memory is free before the new piece is built."""
    request = requests.pop()
    result = RankResult(request, decide(request, settings, method), settings, method)
    del request
    build_piece(result)
    if isinstance(forecast, Forecast):
        move_memory(forecast, result)
    _warn(result.warnings, 5)
    return result


def _described(call: str, settings: Settings, method: Method, costs: Any, forecast: Foresight) -> dict[str, Any]:
    """What must be the same on all ranks."""
    told = "a Forecast" if isinstance(forecast, Forecast) else f"{len(forecast or ())} meshes"
    described = {name: value if name == "tolerance" else repr(value) for name, value in vars(settings).items()}
    return {
        "call": call,
        "method": method.name,
        **described,
        "forecast": told,
        "costs": _costs_of(costs, settings.parts),
    }


def _costs_of(costs: Any, parts: int) -> CostModel | None:
    if checked_costs(costs) is not None:
        costs.check_parts(parts)
    return costs


def _checked_forecast(forecast: Any) -> Foresight:
    if forecast is None or isinstance(forecast, Forecast):
        return forecast
    if isinstance(forecast, Mesh):
        return [forecast]
    if not isinstance(forecast, Iterable) or isinstance(forecast, str):
        raise ValueError(f"forecast is a {type(forecast).__name__}; it must be a Forecast or a list of meshes")
    return [checked_mesh(each, f"forecast[{index}]") for index, each in enumerate(forecast)]


def _outlook(problem: Problem, forecast: Foresight, settings: Settings) -> Outlook | None:
    if not isinstance(forecast, Forecast):
        return told_outlook(problem, forecast) if forecast else None
    memory = recall(forecast, problem.layout, tuple(phase.name for phase in problem.costs.phases), problem.team)
    outlook, trust = learnt_outlook(problem, memory, settings.steps, settings.parts) if memory else (None, {})
    note_rebalance(forecast, memory, settings.steps, trust)
    return outlook


def _checked(partition: Any, mesh: Any, name: str) -> Partition:
    if not isinstance(partition, Partition):
        raise ValueError(f"{name} is {type(partition).__name__}; it must be a Partition, unless comm is given")
    partition.check_fits(checked_mesh(mesh))
    return partition


def _posed(mesh: Mesh, costs: CostModel | None, team: Team, in_pieces: bool) -> Problem:
    layout = layout_of(mesh, team, in_pieces)
    return pose(layout, costs_or_uniform(costs, layout.mesh), team)


def _owners(problem: Problem, partition: Partition | None, parts: int) -> np.ndarray:
    """The parts of the own vertices; without a partition, this rank. The costs describe so many `parts`."""
    if partition is None:
        return np.full(problem.finest.own, problem.team.rank, np.int32)
    if partition.nodes is None:
        working = np.flatnonzero(problem.costs.speeds(parts)[: partition.parts])
        return derive_node_owners(problem, partition.elements, working if len(working) else np.zeros(1, int))
    return problem.by_vertex(partition.elements, partition.nodes)


def _warn(messages: tuple[str, ...], depth: int) -> None:
    for message in messages:
        warnings.warn(message, ImbalanceWarning, stacklevel=depth)
