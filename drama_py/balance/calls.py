"""`partition`, `rebalance` and `evaluate`. With `comm`, each is collective and takes this rank's piece."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, TypedDict, Unpack, overload

import numpy as np

from costmodel import CostModel, Report
from drama_py.balance.forecast.given import given_states
from drama_py.balance.forecast.history import Forecast, move_memory, note_rebalance, recall
from drama_py.balance.forecast.learnt import learnt_weights
from drama_py.balance.forecast.trust import with_located_doubt, with_trust
from drama_py.balance.mesh_job import MeshJob
from drama_py.balance.methods import Method, method_for
from drama_py.balance.model.problem import (
    ForecastWeights,
    Problem,
    build_problem,
    checked_costs,
    checked_mesh,
    costs_or_uniform,
    layout_of,
)
from drama_py.balance.model.scoring import derive_node_owners, owners_by_object, score
from drama_py.balance.pipeline import balance
from drama_py.balance.result import FoundPartition, RankResult, Result, Summary, expected_loss, summarise
from drama_py.balance.settings import DEFAULT_STEPS, DEFAULT_TOLERANCE, Settings, Tolerance, Trust, checked_settings
from drama_py.balance.warnings import warn
from drama_py.distributed.layout import Layout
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
    trust: Trust
    interleave: bool


@collective
def evaluate(
    mesh: Mesh, costs: CostModel | None = None, partition: Partition | None = None, *, comm: Any = None
) -> Report:
    """Return a `Report` of what one time step costs under a partition.

    With `comm` the call is collective and takes this rank's piece. The partition may then be left out, and each rank's
    piece counts as one part. An empty mesh costs 0, and a phase without work has an imbalance of 1.

    Raises:
        ValueError: if the partition does not fit the mesh, or the costs leave out one of its element types. With
            `comm`, every rank raises the same error.

    Examples:
        >>> lines = drama.Elements("line", [[0, 1], [1, 2], [2, 3], [3, 4]])
        >>> owners = drama.Partition([0, 0, 0, 1], None, 2)
        >>> drama.evaluate(drama.Mesh(None, [lines]), None, owners).imbalance
        {'compute': 1.5}
    """
    team = team_of(comm)
    with team.agreeing() as same:
        parts = team.size if comm is not None and partition is None else _checked(partition, mesh, "partition").parts
        same.update(parts=parts, partition=partition is not None, nodes=partition and partition.nodes is not None)
        same.update(costs=_costs_of(costs, parts))
    problem = _problem(layout_of(mesh, team, comm is not None), costs)
    owners = None if partition is None else _owners(problem, partition, parts)
    return score(problem, owners, problem.costs, parts).report


@overload
def partition(
    mesh: Mesh,
    costs: CostModel | None = ...,
    parts: int | None = ...,
    *,
    comm: None = ...,
    **keywords: Unpack[_Keywords],
) -> FoundPartition: ...
@overload
def partition(
    mesh: Mesh, costs: CostModel | None = ..., parts: None = ..., *, comm: "Comm | Team", **keywords: Unpack[_Keywords]
) -> RankResult: ...
@overload
def partition(
    mesh: Mesh, costs: CostModel | None, parts: int, *, comm: "Comm | Team", **keywords: Unpack[_Keywords]
) -> RankResult | FoundPartition: ...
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
    trust: Trust = None,
    interleave: bool = True,
) -> FoundPartition | RankResult:
    """Partition a mesh from scratch, for the shortest time step that keeps every phase within `tolerance`.

    The keywords are those of `rebalance`. With `costs=None` all elements cost the same. An empty mesh gives an empty
    partition, and if there are more parts than elements, some parts stay empty.

    Returns:
        Without `comm`, a `Partition` that also has an `expected_loss`. With `comm` the call is collective: it makes one
            part for each rank, moves the mesh, and returns a `RankResult`. If `parts` differs from the number of ranks,
            nothing moves, and it returns a `Partition` of this rank's elements and nodes.

    Raises:
        ValueError: if an argument is wrong, or the costs leave out one of the mesh's element types. With `comm`, every
            rank raises the same error, as it does when the arguments differ between ranks.

    Warns:
        ImbalanceWarning: if a phase ends above its limit. The best partition that was found is still returned.

    Examples:
        >>> lines = drama.Elements("line", np.arange(120)[:, None] + [0, 1])
        >>> rod = drama.Mesh(None, [lines])
        >>> np.bincount(drama.partition(rod, None, 3).elements)
        array([40, 40, 40])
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
            trust=trust,
            interleave=interleave,
        )
        chosen, forecast = method_for(method), _checked_forecast(forecast)
        if order and (comm is None or settings.parts != team.size):
            raise ValueError("order is for new pieces, but without comm, or with other parts than ranks, none are made")
        same.update(_described("partition", settings, chosen, costs, forecast))
    layout = layout_of(mesh, team, comm is not None)
    if comm is not None and settings.parts == team.size:
        return _on_ranks(
            _summary(_job(layout, costs, settings, chosen, forecast, team.size)), layout, settings, forecast
        )
    job = _job(layout, costs, settings, chosen, forecast)
    after = balance(job)[1]
    warn(sum(job.shortfalls(after), ()))
    return FoundPartition(*owners_by_object(job.problem, after), settings.parts, expected_loss(after))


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
    trust: Trust = None,
    interleave: bool = True,
) -> Result | RankResult:
    """Improve a partition, so that the coming steps and the migration together take the least time.

    Every phase is first brought within `tolerance`. If moving does not pay, the current partition comes back
    unchanged, as it always does on one rank or for an empty mesh. With `comm` the call is collective, and a rank
    that holds nothing may pass `Mesh(None, [])`.

    Args:
        mesh: the whole mesh or, with `comm`, this rank's piece.
        costs: what a step and a migration cost. With None, all elements cost the same.
        current: the present partition. Leave it out with `comm`, where the ranks' pieces are the present partition.
        comm: an mpi4py intracommunicator.
        steps: the number of time steps until the next rebalance.
        tolerance: how far above the mean a part's work may be in each phase, as one share or a dict by phase.
        method: "auto", "diffusion", "scratch-remap", "local", "phases", "migration", "rcb", "greedy" or "sort";
            or a function of `(adjacency, weights, shares, current)` that returns the part of each vertex.
        effort: "fast", "default" or "strong".
        seed: the same input and seed give the same result.
        coarsest: multilevel methods stop coarsening at this many vertices per part; 20 by default.
        contiguous: keep each part's real elements connected, even at the price of balance.
        mapping: how parts are placed on a machine whose links differ.
        forecast: a `Forecast`, or the meshes expected at evenly spaced times, the last after `steps`.
        parts: a new number of parts. With `comm` it cannot exceed the number of ranks, and the last ranks end empty.
        order: "local" puts owned nodes and interior elements first in each new piece, and neighbours near in memory.
        trust: how far to believe the forecast, or without one the present load: from 0 to 1, or a dict by phase.
            The lower it is, the more the parts are interleaved. By default 1, or what a `Forecast` has measured.
            Given with a `Forecast`, it sets only how much unforeseen work is expected.
        interleave: False keeps the parts compact, whatever the trust.

    Returns:
        A `Result` without `comm`. With it, a `RankResult`, which has the new piece and moves your arrays.

    Raises:
        ValueError: if an argument is wrong, or the costs leave out one of the mesh's element types. With `comm`, every
            rank raises the same error, as it does when the arguments differ between ranks. No input is changed.

    Warns:
        ImbalanceWarning: if a phase or a part's memory ends above its limit. `balanced` is then false.

    Examples:
        >>> lines = drama.Elements("line", np.arange(120)[:, None] + [0, 1])
        >>> rod = drama.Mesh(None, [lines])
        >>> current = drama.Partition([0] * 90 + [1] * 30, None, 2)
        >>> result = drama.rebalance(rod, None, current)
        >>> np.bincount(result.partition.elements), result.moved
        (array([60, 60]), 0.25)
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
            trust=trust,
            interleave=interleave,
        )
        if comm is not None and settings.parts > known:
            raise ValueError(
                f"parts is {parts}, but there are only {known} ranks to move them to; partition(parts=) moves nothing"
            )
        chosen, forecast = method_for(method), _checked_forecast(forecast)
        same.update(_described("rebalance", settings, chosen, costs, forecast))
    layout = layout_of(mesh, team, comm is not None)
    if comm is not None:
        summary = _summary(_job(layout, costs, settings, chosen, forecast, known, fresh=False))
        return _on_ranks(summary, layout, settings, forecast)
    job = _job(layout, costs, settings, chosen, forecast, known, current, fresh=False)
    summary = _summary(job)
    assert job.problem.current is not None
    warn(summary.warnings)
    return Result(summary, layout.mesh, Partition(*job.problem.by_object(job.problem.current), known), settings.order)


def _job(
    layout: Layout,
    costs: CostModel | None,
    settings: Settings,
    method: Method,
    forecast: Foresight,
    current_parts: int = 0,
    current: Partition | None = None,
    *,
    fresh: bool = True,
) -> MeshJob:
    """With `current_parts` but no `current`, the ranks are the current partition. Collective."""
    problem = _problem(layout, costs)
    weights = _forecast_weights(problem, forecast, settings)
    owners = _owners(problem, current, settings.parts) if current_parts else None
    problem = replace(
        problem,
        current=owners,
        current_parts=current_parts or settings.parts,
        fresh=fresh,
        forecast=weights,
        parts_are_ranks=current is None,
    )
    return MeshJob(problem, settings, method)


def _summary(job: MeshJob) -> Summary:
    before, after = balance(job)
    assert before is not None
    return summarise(job, before, after)


def _on_ranks(summary: Summary, layout: Layout, settings: Settings, forecast: Foresight) -> RankResult:
    result = RankResult(summary, layout, layout.node_plan.team, settings.order)
    if isinstance(forecast, Forecast):
        move_memory(forecast, result)
    warn(result.warnings)
    return result


def _described(call: str, settings: Settings, method: Method, costs: Any, forecast: Foresight) -> dict[str, Any]:
    """What must be the same on all ranks."""
    given = "a Forecast" if isinstance(forecast, Forecast) else f"{len(forecast or ())} meshes"
    described = settings.described()
    return {
        "call": call,
        "method": method.name,
        **described,
        "forecast": given,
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


def _forecast_weights(problem: Problem, forecast: Foresight, settings: Settings) -> ForecastWeights | None:
    phases, states = tuple(phase.name for phase in problem.costs.phases), problem.later_states
    if isinstance(forecast, Forecast):
        memory = recall(forecast, problem.layout, phases, problem.team)
        learnt, measured = learnt_weights(problem, memory, settings.steps, settings.parts) if memory else (None, {})
        note_rebalance(forecast, memory, settings.steps, measured)
        if settings.trust is None:
            return learnt
        if learnt:
            return with_located_doubt(problem, learnt, settings.trusts(phases), settings.parts)
    elif forecast:
        states = given_states(problem, forecast)
    weights = with_trust(problem, states, settings.trusts(phases), settings.parts)
    return weights if len(weights.states) or weights.doubt is not None else None


def _checked(partition: Any, mesh: Any, name: str) -> Partition:
    if not isinstance(partition, Partition):
        raise ValueError(f"{name} is {type(partition).__name__}; it must be a Partition, unless comm is given")
    partition.check_fits(checked_mesh(mesh))
    return partition


def _problem(layout: Layout, costs: CostModel | None) -> Problem:
    return build_problem(layout, costs_or_uniform(costs, layout.mesh), layout.node_plan.team, keep=True)


def _owners(problem: Problem, partition: Partition | None, parts: int) -> np.ndarray:
    """The parts of the own vertices; without a partition, this rank. The costs describe so many `parts`."""
    if partition is None:
        return np.full(problem.finest.own, problem.team.rank, np.int32)
    if partition.nodes is None:
        working = np.flatnonzero(problem.costs.speeds(parts)[: partition.parts])
        return derive_node_owners(problem, partition.elements, working if len(working) else np.zeros(1, int))
    return problem.by_vertex(partition.elements, partition.nodes)
