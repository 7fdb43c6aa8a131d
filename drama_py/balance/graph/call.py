"""`partition_graph`, for people who have a graph and not a mesh."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from costmodel import Machine
from drama_py.balance.graph.adjacency import checked_rows, edges_of
from drama_py.balance.graph.job import GraphJob
from drama_py.balance.graph.move_costs import DEFAULT_MOVE_COST, edge_unit, in_units, relative
from drama_py.balance.graph.volume import with_volume_edges
from drama_py.balance.methods import method_for
from drama_py.balance.model.active_parts import ActiveParts
from drama_py.balance.model.network import network_for_graph
from drama_py.balance.pipeline import balance
from drama_py.balance.settings import DEFAULT_STEPS, DEFAULT_TOLERANCE, checked_settings, checked_tolerance
from drama_py.balance.warnings import warn
from drama_py.engine.structures.goal import LIGHTEST, Goal, in_all_phases, limits_for, plain_phases
from drama_py.engine.structures.graph import NOWHERE, Graph, Level
from drama_py.engine.tuning import tuning_for
from drama_py.exchange.team import Team, collective, team_of
from drama_py.mesh.checks import INT32_MAX, integers, one_each, reals

FLOOR = 2.0  # tolerances by which a part may fall short of its share


class _Vertices(NamedTuple):
    """The checked arguments that have a row for each vertex."""

    weights: np.ndarray | None
    current: np.ndarray | None
    fixed: np.ndarray


@collective
def partition_graph(
    adjacency: Any,
    parts: int,
    *,
    weights: Any = None,
    current: Any = None,
    tolerance: float | Sequence[float] = DEFAULT_TOLERANCE,
    method: str | Callable[..., Any] = "auto",
    effort: str = "default",
    seed: int = 0,
    coarsest: int | None = None,
    contiguous: bool = False,
    machine: Machine | None = None,
    shares: Any = None,
    fixed: Any = None,
    comm: Any = None,
    move_costs: Any = None,
    volumes: Any = None,
) -> np.ndarray:
    """Return the part of each vertex of a graph, for the least cut that keeps every weight within `tolerance`.

    An empty graph gives an empty array. With `comm`, a rank may have no rows.

    Args:
        adjacency: a symmetric SciPy sparse matrix whose values weigh the edges. The diagonal is ignored.
        parts: how many parts to make.
        weights: one weight per vertex, or a row with one for each phase. Equal by default.
        current: the present part of each vertex. The cost of moving vertices is then added to the cut.
        tolerance: the limit on the imbalance, or one for each column of `weights`.
        method, effort, seed, coarsest, contiguous: as in `rebalance`, but "migration", "rcb" and "sort" need a mesh.
        machine: weigh each cut edge by the distance between its two parts.
        shares: how much of every phase each part is to get, in any unit. A part with 0 gets nothing.
        fixed: the part that each vertex must be on, or -1.
        comm: makes the call collective. Each rank then gives consecutive rows, in rank order and with global columns,
            and every argument with an entry per vertex covers just those rows, as does the result.
        move_costs: what it costs to move a vertex from its `current` part, in the unit of the edges' weights or of
            `volumes`: one number, or one per vertex. By default 5% of a typical edge or volume.
        volumes: minimise the communication volume, and not the cut: each vertex sends this much to every other part
            that has a neighbour of it. One number, or one per vertex. The edges' weights then do not count.

    Raises:
        ValueError: if the matrix is not symmetric, a weight is negative, or an array has the wrong length. With `comm`,
            every rank raises the same error.

    Warns:
        ImbalanceWarning: if a weight ends above its limit.

    Examples:
        >>> from scipy.sparse import diags
        >>> chain = diags([1.0, 1.0], [-1, 1], shape=(6, 6))
        >>> weights, fixed = [4, 2, 2, 2, 1, 1], [0, -1, -1, -1, -1, 1]
        >>> drama.partition_graph(chain, 2, weights=weights, fixed=fixed).tolist()
        [0, 0, 1, 1, 1, 1]
    """
    team = team_of(comm)
    with team.agreeing() as same:
        settings = checked_settings(parts, 0, DEFAULT_STEPS, effort, seed, coarsest=coarsest, contiguous=contiguous)
        chosen, tolerances = method_for(method), _checked_tolerances(tolerance)
        if chosen.on_graph is None:
            raise ValueError(f"the method {chosen.name!r} needs a mesh; use partition or rebalance")
        rows, shares = checked_rows(adjacency, comm is None), _checked_shares(shares, settings.parts)
        vertices = _checked_vertices(len(rows.starts) - 1, weights, current, fixed, shares)
        move_costs = _checked_amounts(move_costs, len(vertices.fixed), "move_costs")
        volumes = _checked_amounts(volumes, len(vertices.fixed), "volumes")
        if move_costs is not None and current is None:
            raise ValueError("move_costs are given without current, so there is no part to move from")
        same.update(
            settings.described(), call="partition_graph", method=chosen.name, tolerance=tolerances, shares=shares
        )
        same.update({"the number of columns": adjacency.shape[1], "whether current is given": current is not None})
        same.update({"whether weights are given": weights is not None, "machine": machine})
        same["whether move_costs are given"] = move_costs is not None
        same["whether volumes are given"] = volumes is not None
    starts, neighbours, edge_weights, ghosts = edges_of(rows, adjacency.shape[1], team)
    work, phases, tolerances = _work(vertices, tolerances, team)
    known = 0 if vertices.current is None else team.max(vertices.current.max(initial=0)) + 1
    active, count = ActiveParts(shares, known), len(work)
    network = network_for_graph(machine, settings.parts, active, adjacency.shape[1])
    if len(active) == 1 or adjacency.shape[1] == 0:
        return np.full(count, active.parts[0])
    fixed, no_halo = active.inward(vertices.fixed), np.zeros((len(neighbours), 0), np.float32)
    home = fixed if vertices.current is None else np.where(fixed >= 0, fixed, active.inward(vertices.current))
    state, mean_cost = (np.ones(count, np.float32), 0.0) if move_costs is None else relative(move_costs, team)
    graph = Graph(starts, neighbours, edge_weights, no_halo, work, state.astype(np.float32, copy=False), home, fixed)
    level, goal = (
        Level(graph, team, ghosts),
        _goal(shares[active.parts], team.sum(work.sum(axis=0)), tolerances, vertices),
    )
    if volumes is not None:
        volumes, mean_volume = relative(volumes, team)
        level = with_volume_edges(level, volumes)
    if move_costs is not None:
        unit = edge_unit(rows, edge_weights, team) if volumes is None else mean_volume
        goal = replace(goal, move_cost=in_units(mean_cost, unit))
    if network is not None:
        goal = replace(goal, network=network, distance=network.matrix)
    lays_out = len(goal.distance) > 0 and current is None
    goal = replace(goal, tuning=tuning_for(settings.tuning, goal.parts, lays_out, goal.phases))
    may_stay = vertices.current is not None and team.min(np.array_equal(active.outward(home.clip(0)), vertices.current))
    job = GraphJob(level, goal, settings, chosen, volumes, home if may_stay else None)
    owners = balance(job)[1]
    warn(job.shortfalls(owners, active.parts, phases))
    return active.outward(owners)


def _goal(shares: np.ndarray, totals: np.ndarray, tolerances: np.ndarray, vertices: _Vertices) -> Goal:
    limits = limits_for(shares, totals, tolerances)
    if vertices.weights is None:  # No partition of equal vertices does better than the rounded-up share.
        limits = np.maximum(limits, np.ceil(np.outer(shares / shares.sum(), totals) - 1e-9))
    floors = np.where(tolerances < LIGHTEST / FLOOR, 1 - FLOOR * tolerances, np.maximum(LIGHTEST - tolerances, 0))
    terms = plain_phases(np.zeros(len(totals), bool), floors)
    return Goal(
        in_all_phases(shares, len(totals)),
        totals,
        limits,
        terms,
        move_cost=0.0 if vertices.current is None else DEFAULT_MOVE_COST,
    )


def _checked_tolerances(tolerance: Any) -> np.ndarray:
    if isinstance(tolerance, list | tuple) or (isinstance(tolerance, np.ndarray) and tolerance.ndim):
        return np.array([checked_tolerance(value, f"tolerance[{index}]") for index, value in enumerate(tolerance)])
    return np.array(checked_tolerance(tolerance))


def _checked_shares(shares: Any, parts: int) -> np.ndarray:
    if shares is None:
        return np.ones(parts)
    shares = one_each(reals(shares, "shares", negative=False), parts, "shares", "parts")
    if not shares.any():
        raise ValueError("shares are all 0; some part must get the vertices")
    return shares / shares.max()


def _checked_amounts(amounts: Any, count: int, name: str) -> np.ndarray | None:
    if amounts is None:
        return None
    amounts = reals(amounts, name, negative=False)
    return one_each(amounts, count, name, "vertices") if amounts.ndim else np.full(count, amounts)


def _checked_vertices(count: int, weights: Any, current: Any, fixed: Any, shares: np.ndarray) -> _Vertices:
    if weights is not None:
        weights = reals(weights, "weights", negative=False)
        if weights.ndim not in (1, 2) or len(weights) != count:
            raise ValueError(f"weights has shape {weights.shape}, but there are {count} vertices")
        weights = weights if weights.ndim == 2 else weights[:, np.newaxis]
    if current is not None:
        current = one_each(integers(current, "current", 0, len(shares) - 1, np.int32), count, "current", "vertices")
    if fixed is None:
        return _Vertices(weights, current, np.full(count, NOWHERE, np.int32))
    fixed = one_each(
        integers(fixed, "fixed", NOWHERE, min(len(shares) - 1, INT32_MAX), np.int32), count, "fixed", "vertices"
    )
    for v in np.flatnonzero((fixed >= 0) & (shares[fixed] == 0))[:1]:
        raise ValueError(f"vertex {v} is fixed to part {fixed[v]}, whose share is 0")
    return _Vertices(weights, current, fixed)


def _work(vertices: _Vertices, tolerances: np.ndarray, team: Team) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The columns that are not all zero, each scaled to a largest weight of 1; which they are; and their tolerances."""
    count = len(vertices.fixed)
    weights = np.ones((count, 1)) if vertices.weights is None else vertices.weights
    weights = team.alike(weights, "weights") if team.size > 1 and vertices.weights is not None else weights
    if tolerances.ndim and len(tolerances) != weights.shape[1]:
        raise ValueError(f"tolerance has {len(tolerances)} entries, but weights has {weights.shape[1]} columns")
    largest, tolerances = (
        team.max(np.array([column.max(initial=0) for column in weights.T])),
        np.full(weights.shape[1], tolerances),
    )
    if not len(phases := np.flatnonzero(largest)):
        return np.ones((count, 1)), np.zeros(1, np.intp), np.full(1, tolerances.min(initial=DEFAULT_TOLERANCE))
    return np.column_stack([weights[:, phase] / largest[phase] for phase in phases]), phases, tolerances[phases]
