"""A problem as the methods see it: with homes and constraints applied, and a goal."""

from dataclasses import dataclass

import numpy as np

from costmodel import CostModel
from drama_py.balance.constraints import fixed_parts, leaders_of
from drama_py.balance.problem import Problem
from drama_py.balance.settings import Settings
from drama_py.engine.assembly import tie
from drama_py.engine.goal import DENSE_PARTS, Goal, ceilings_for
from drama_py.engine.hypergraph import Finest, describe_links

FASTEST_NETWORK = 1e15  # bytes a second; keeps the engine's unit of time above zero


@dataclass(frozen=True)
class Task:
    """A method returns the part of each own vertex of `finest`."""

    problem: Problem
    settings: Settings
    finest: Finest  # with tied vertices merged, and only the phases that have work
    merged: np.ndarray | None  # for each of the problem's vertices, its vertex in `finest`; None if it is the same
    phases: np.ndarray  # the cost model's number of each phase of `finest`
    goal: Goal
    has_homes: bool


def set_task(problem: Problem, settings: Settings, homes: np.ndarray | None, fresh: bool = False) -> Task:
    """`homes` are the current parts of the problem's vertices. If `fresh`, only fixed elements heed them. Collective."""
    finest, team, hypergraph = problem.finest, problem.team, problem.finest.hypergraph
    fixed = fixed_parts(problem, homes, settings.parts)
    home = hypergraph.home if homes is None or fresh else homes
    if fixed is not None:
        hypergraph, home = hypergraph._replace(fixed=fixed), np.where(fixed >= 0, fixed, home)
    totals = team.sum(np.array([column.sum() for column in hypergraph.work.T]))
    phases = np.flatnonzero(totals)
    if len(phases) < len(totals):
        sizes = finest.links.sizes[:, phases if len(phases) else [0]].copy()
        sizes[:, 0] += finest.links.sizes.sum(axis=1) - sizes.sum(axis=1)  # A phase without work may still exchange.
        finest = finest._replace(links=describe_links(sizes, problem.anchoring))
        work = hypergraph.work[:, phases] if len(phases) else np.ones((finest.own, 1))
        hypergraph = hypergraph._replace(work=np.ascontiguousarray(work))
        totals = totals[phases] if len(phases) else np.array([float(team.sum(finest.own))])
    finest, merged = finest._replace(hypergraph=hypergraph._replace(home=home)), None
    if (leaders := leaders_of(problem, fixed)) is not None:
        finest, merged = tie(finest, leaders)
    has_homes = homes is not None and not fresh
    return Task(
        problem, settings, finest, merged, phases, _goal(finest, problem.costs, settings, totals, has_homes), has_homes
    )


def _goal(finest: Finest, costs: CostModel, settings: Settings, totals: np.ndarray, has_homes: bool) -> Goal:
    parts = settings.parts
    if costs.uniform_network or parts > DENSE_PARTS:
        senders, receivers = np.arange(parts), (np.arange(parts) + 1) % parts
    else:
        senders, receivers = np.nonzero(~np.eye(parts, dtype=bool))
    latencies, bandwidths = costs.link(senders, receivers)
    byte_times = 1 / np.minimum(bandwidths, FASTEST_NETWORK)
    byte_time = float(byte_times.mean())
    distance = np.zeros((0, 0), np.float32)
    if len(senders) > parts:
        distance = np.zeros((parts, parts), np.float32)
        distance[senders, receivers] = byte_times / byte_time
    rates = costs.speeds(parts) * byte_time
    # Below the ceiling, moving a vertex must save more over the steps than its state takes to send.
    stride = 1 + finest.own // 4096
    sample = (finest.hypergraph.work[::stride] > 0).T @ finest.hypergraph.state[::stride]
    states = finest.team.sum(sample.astype(np.float64) * stride) if has_homes else 0 * totals
    return Goal(
        rates=rates,
        totals=totals,
        ceilings=ceilings_for(rates, totals, settings.tolerance),
        timed=True,
        tight=settings.steps * totals / rates.mean() >= states,
        move_cost=1 / settings.steps if has_homes else 0.0,
        distance=distance,
        latency=float(latencies.mean()) / byte_time,
    )
