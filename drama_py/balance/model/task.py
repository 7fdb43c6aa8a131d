"""A problem as the methods see it: with homes, constraints and the forecast applied, and a goal."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from costmodel import CostModel
from drama_py.balance.model.active_parts import ActiveParts, costs_on
from drama_py.balance.model.compactness import compact_halo_share
from drama_py.balance.model.constraints import fixed_parts, leaders_of
from drama_py.balance.model.network import FASTEST_NETWORK, STRATEGIES, network_of
from drama_py.balance.model.problem import Problem
from drama_py.balance.model.windows import choose_windows, fill_windows
from drama_py.balance.settings import Settings
from drama_py.compiled.jit import lean_kernel
from drama_py.engine.coarsening.ties import tie
from drama_py.engine.structures.goal import LIGHTEST, NO_HALO, Goal, PhaseTerms, limits_for, plain_phases
from drama_py.engine.structures.hypergraph import FinestLevel, describe_links
from drama_py.engine.structures.network import Network
from drama_py.engine.tuning import tuning_for

NEGLIGIBLE = 2e-4  # share of a step; a phase whose whole tolerance is worth less is not levelled
STEERING_TOLERANCE = 0.05  # at least, for a window of a forecast
# The share of its load by which a part is thought to miss a window anyway, judged by `bench-plan`:
LEEWAY = 0.005  # at least,
HALO_LEEWAY = 0.2  # and more by this share of the halo's time, for each phase that has windows,
LUMP_LEEWAY = 0.2  # and of the heaviest element's
HEAVY = 0.08  # share of a part's work from which single elements to come need a search of their own,
LUMPY = 0.5  # and from which they lift the limit on the present
NO_STARS = 1 << 40  # so many for each part that every element is its own: stars know nothing of weighted faces
LEAST_DOUBT = 0.002  # share of a step, for a forecast with such elements
FREQUENT = 100  # With fewer steps between rebalances, parts grow ragged unless the horizon is stretched,
RAGGED = 1.3  # which it is from this raggedness on,
RAGGED_POWER = 8  # by this power of it.
WIDEST_EXPONENT = 80  # of two, in a phase's total work


@dataclass(frozen=True)
class Task:
    """A method returns the part of each own vertex of `finest`, among the active parts."""

    problem: Problem
    settings: Settings
    finest: FinestLevel  # with tied vertices merged; its phases are those with work, the expected ones and memory
    merged: np.ndarray | None  # for each of the problem's vertices, its vertex in `finest`; None if it is the same
    phases: np.ndarray  # the cost model's number of each of the first phases of `finest`
    goal: Goal
    active: ActiveParts
    costs: CostModel  # of the active parts
    network: Network | None  # None where all links are alike
    unit: float  # the seconds of the engine's unit of time
    has_lumps: bool  # whether the forecast has heavy elements

    @property
    def has_homes(self) -> bool:
        return self.goal.move_cost > 0

    @property
    def unlimited_phases(self) -> np.ndarray:
        """The cost model's phases whose present state has no limit, because of heavy elements to come."""
        return self.phases[~self.goal.terms.binding[: len(self.phases)]]


class _Columns(NamedTuple):
    """What is known of the engine's phases before the network comes in."""

    totals: np.ndarray
    states: np.ndarray  # the bytes of the vertices that have work in each
    tolerances: np.ndarray
    speeds: np.ndarray  # (parts, phases)
    terms: PhaseTerms
    has_lumps: bool


def set_task(problem: Problem, settings: Settings, raggedness: float = 1.0) -> Task:
    """`raggedness` is that of the current parts, as in `compactness`. Collective."""
    has_homes = problem.current is not None and not problem.fresh
    active = ActiveParts(problem.costs.speeds(settings.parts), problem.current_parts)
    costs = problem.costs if len(active) == settings.parts else costs_on(problem.costs, active.parts)
    finest, phases, columns = _with_phases(
        _with_repeated_work(problem, costs, len(active)), settings, costs, len(active)
    )
    hypergraph, fixed = finest.hypergraph, fixed_parts(problem, problem.current, active, settings.parts)
    home = active.inward(problem.current) if problem.current is not None and has_homes else hypergraph.home
    if fixed is not None:
        hypergraph, home = hypergraph._replace(fixed=fixed), np.where(fixed >= 0, fixed, home)
    finest, merged = finest._replace(hypergraph=hypergraph._replace(home=home)), None
    if (leaders := leaders_of(problem, fixed, problem.current)) is not None:
        finest, merged = tie(finest, leaders)
    network = network_of(problem, costs, len(active))
    goal, unit = _goal(
        columns, costs, replace(settings, parts=len(active)), has_homes * _horizon(settings.steps, raggedness), network
    )
    goal = replace(
        goal, tuning=tuning_for(settings.tuning, goal.parts, lays_out=len(goal.distance) > 0 and not has_homes)
    )
    if problem.mesh.neighbours is not None and problem.team.max(problem.mesh.neighbour_weights is not None):
        goal = goal.tuned(
            coarsening=goal.tuning.coarsening._replace(stars_per_part=NO_STARS, stars_beside_faces=NO_STARS)
        )
    return Task(problem, settings, finest, merged, phases, goal, active, costs, network, unit, columns.has_lumps)


def _with_repeated_work(problem: Problem, costs: CostModel, parts: int) -> Problem:
    """The work that the holders of shared nodes repeat is stated as the bytes that take as long to exchange."""
    if parts == 1 or not any(phase.shared_node_ops for phase in costs.phases):
        return problem
    seconds = np.array([phase.ops_per_halo_byte for phase in costs.phases]) / costs.phase_speeds(parts).mean(axis=1)
    # Both ends pay for a byte, but only the receiver repeats the work.
    factors = 1 + seconds * min(float(costs.link(0, 1)[1]), FASTEST_NETWORK) / 2
    links = describe_links(problem.finest.links.sizes * factors, problem.anchoring)
    return replace(problem, finest=problem.finest._replace(links=links))


def doubt_of(task: Task) -> np.ndarray | None:
    """That of the task's own vertices, in the engine's unit of time; None if there is none. Collective."""
    doubt, finest = task.problem.doubt, task.finest
    if doubt is not None and finest.team.sum(doubt.sum()) > 0:
        return (doubt if task.merged is None else np.bincount(task.merged, doubt, finest.own)) / task.unit
    if not task.has_lumps:
        return None
    # Heavy elements are placed better by the search that interleaves, which weighs each window by its busiest part.
    return np.full(finest.own, LEAST_DOUBT * task.goal.ideal_time / finest.team.sum(finest.own))


def _with_phases(
    problem: Problem, settings: Settings, costs: CostModel, parts: int
) -> tuple[FinestLevel, np.ndarray, _Columns]:
    """The finest level with the engine's phases, and which of the cost model's phases come first in it."""
    finest, hypergraph, count = problem.finest, problem.finest.hypergraph, len(costs.phases)
    speeds, memories = costs.phase_speeds(parts), costs.memories(parts)
    halo_share = compact_halo_share(problem, costs, parts) if len(problem.later_states) else 0.0
    windows, has_memory = choose_windows(problem, speeds.sum(axis=1), halo_share), bool(np.isfinite(memories).any())
    sources = np.concatenate([np.arange(count), windows.phases, [NO_HALO] * has_memory]).astype(np.int64)
    present_shares = 1 - np.bincount(windows.phases, windows.time_shares, count)
    shares, work = np.concatenate([present_shares, windows.time_shares, [0.0] * has_memory]), hypergraph.work
    if len(sources) > count:
        work = np.empty((finest.own, len(sources)))
        work[:, :count], work[:, -1] = hypergraph.work, hypergraph.state
        if len(windows.phases):
            fill_windows(problem.later_states, windows, work, count)
    sums = np.zeros((4, len(sources)))
    _sum_columns(work, hypergraph.state, sums)
    totals, states, vertices = problem.team.sum(sums[:3])
    if not totals[:count].any():  # With nothing to balance, the elements and nodes are shared out by number.
        work, totals[0] = np.column_stack([np.ones(len(work)), work[:, 1:]]), vertices[0]
    kept = totals > 0
    kept[0] |= not vertices[0]
    kept[-1] &= not has_memory or memories.min() < totals[-1]
    phases, is_window = np.flatnonzero(kept[:count]), (np.arange(len(sources)) >= count) & (sources >= 0)
    if len(phases) < count:
        sizes = finest.links.sizes[:, phases].copy()
        sizes[:, 0] += finest.links.sizes.sum(axis=1) - sizes.sum(axis=1)  # A phase without work may still exchange.
        finest = finest._replace(links=describe_links(sizes, problem.anchoring))
    tolerances = settings.tolerances([phase.name for phase in costs.phases])[sources]
    terms = plain_phases(sources >= 0, np.where(sources >= 0, LIGHTEST, 0.0))
    has_lumps = False
    if is_window.any():
        lumps = problem.team.max(sums[3]) * parts / np.maximum(totals, 1e-300) * is_window
        # Parts that are to hold such elements later can have little else, so the present cannot be even.
        mean_lumps = np.bincount(sources[is_window], (lumps * shares)[is_window], count)
        lumpy, has_lumps = mean_lumps[sources] > LUMPY, bool(mean_lumps.max() > HEAVY)
        steering = is_window | (lumpy & (sources >= 0))
        tolerances[steering] = np.maximum(tolerances[steering], STEERING_TOLERANCE)
        leeway = (
            LEEWAY + HALO_LEEWAY * halo_share * len(np.unique(windows.phases)) + LUMP_LEEWAY * lumps[is_window].max()
        )
        terms.leeways[steering] = leeway / shares[steering]
    terms = terms._replace(time_shares=shares, halo_sources=sources).take(np.flatnonzero(kept))
    work = work if kept.all() else np.ascontiguousarray(work[:, kept])
    speeds = np.vstack([speeds, costs.speeds(parts)])[sources].T
    columns = _Columns(
        totals[kept], states[kept], tolerances[kept], np.ascontiguousarray(speeds[:, kept]), terms, has_lumps
    )
    work, columns = _within_range(work, columns)
    return finest._replace(hypergraph=hypergraph._replace(work=work)), phases, columns


def _within_range(work: np.ndarray, columns: _Columns) -> tuple[np.ndarray, _Columns]:
    """With every total so near to one that its square can be held. A phase may then take a little time for none."""
    exponents = np.frexp(columns.totals)[1]
    shifts = exponents.clip(-WIDEST_EXPONENT, WIDEST_EXPONENT) - exponents
    if not shifts.any():
        return work, columns
    speeds = np.ldexp(columns.speeds, shifts.clip(max=0))
    return np.ldexp(work, shifts), columns._replace(totals=np.ldexp(columns.totals, shifts), speeds=speeds)


@lean_kernel
def _sum_columns(work: np.ndarray, state: np.ndarray, sums: np.ndarray) -> None:
    """By phase: the work, the state of the vertices that have any, the number of all vertices and the largest work."""
    for first in range(0, len(work), 1024):  # A stretch stays in the cache while each phase is summed in registers.
        rows, sizes = work[first : first + 1024], state[first : first + 1024]
        for phase in range(work.shape[1]):
            total = size = most = 0.0
            for v in range(len(rows)):
                total += rows[v, phase]
                most = max(most, rows[v, phase])
                size += sizes[v] if rows[v, phase] > 0 else 0.0
            sums[0, phase] += total
            sums[1, phase] += size
            sums[3, phase] = max(sums[3, phase], most)
    sums[2] = len(work)


def _goal(
    columns: _Columns, costs: CostModel, settings: Settings, horizon: float, network: Network | None
) -> tuple[Goal, float]:
    """Also the seconds of its unit of time. The `horizon` is 0 where there are no homes."""
    if network is None:
        seconds, bandwidth = costs.link(0, min(1, settings.parts - 1))
        unit = 1 / min(float(bandwidth), FASTEST_NETWORK)
        latency, byte_time = float(seconds) / unit, 1.0
    else:
        unit, latency, byte_time = network.unit, network.latency, network.byte_time
    (totals, states, tolerances, speeds, terms, _), strategy = columns, STRATEGIES[settings.mapping]
    rates = speeds * unit
    limits = limits_for(rates, totals, tolerances)
    if not terms.levelled[-1]:
        memories = np.minimum(costs.memories(settings.parts), totals[-1])
        limits[:, -1] = memories * max(1 - 1e-12, (1 + 1e-12) * totals[-1] / memories.sum())
    # Below the limit, moving a vertex must save more over the steps than its state takes to send.
    pays = settings.steps * totals / rates.mean(axis=0) >= states * byte_time * bool(horizon)
    times = totals / rates.sum(axis=0)
    matters = times * np.maximum(tolerances, 1 / 3) >= NEGLIGIBLE * (times * terms.time_shares).sum()
    goal = Goal(
        rates=rates,
        totals=totals,
        limits=limits,
        terms=terms._replace(levelled=terms.levelled & ((pays & matters) | ~terms.binding)),
        timed=True,
        move_cost=byte_time / horizon if horizon else 0.0,
        distance=network.matrix if network and strategy.refinement else np.zeros((0, 0), np.float32),
        latency=latency,
        network=network if strategy.start else None,
    )
    return goal, unit


def _horizon(steps: float, raggedness: float) -> float:
    """The steps that a move serves. Later rebalances inherit the parts' shapes, so a short boundary goes on paying.

    Parts that are very ragged have been so for many rebalances, and would stay so for as many more.
    """
    inherited = min(max(raggedness / RAGGED, 1.0) ** RAGGED_POWER * steps, FREQUENT)
    return max(steps * (1 + min(steps / 200, 5.0)), inherited)
