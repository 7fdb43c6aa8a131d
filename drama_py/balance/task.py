"""A problem as the methods see it: with homes and constraints applied, and a goal."""

from dataclasses import dataclass, replace

import numpy as np

from costmodel import CostModel
from drama_py.balance.constraints import fixed_parts, leaders_of
from drama_py.balance.mapping import FASTEST_NETWORK, STRATEGIES, effort_for_mapping, network_of
from drama_py.balance.problem import Problem
from drama_py.balance.settings import Settings
from drama_py.engine.presets import MANY_PARTS, for_many_parts
from drama_py.engine.structures.assembly import tie
from drama_py.engine.structures.goal import Goal, ceilings_for
from drama_py.engine.structures.hypergraph import FinestLevel, describe_links
from drama_py.engine.structures.network import Network

FORESIGHT = 200  # steps at which the search looks twice as far ahead


@dataclass(frozen=True)
class Task:
    """A method returns the part of each own vertex of `finest`."""

    problem: Problem
    settings: Settings
    finest: FinestLevel  # with tied vertices merged, and only the phases that have work
    merged: np.ndarray | None  # for each of the problem's vertices, its vertex in `finest`; None if it is the same
    phases: np.ndarray  # the cost model's number of each phase of `finest`
    goal: Goal
    has_homes: bool
    network: Network | None  # None where all links are alike


def set_task(problem: Problem, settings: Settings, homes: np.ndarray | None, fresh: bool = False) -> Task:
    """`homes` are the parts that the vertices are on now. If `fresh`, only fixed elements heed them. Collective."""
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
    network = network_of(problem, settings.parts)
    goal = _goal(finest, problem.costs, settings, totals, has_homes, network)
    if len(goal.distance) and not has_homes:
        settings = replace(settings, effort=effort_for_mapping(settings.effort))
    if settings.parts > MANY_PARTS and settings.effort.cycles == 0:
        settings = replace(settings, effort=for_many_parts(settings.effort))
    return Task(problem, settings, finest, merged, phases, goal, has_homes, network)


def _horizon(steps: float) -> float:
    """The steps over which the search lets a move pay off.

    Later rebalances inherit the parts' shapes. Where migration is cheap, judging it by `steps` alone lets
    them decay, and loses more over a run than it saves.
    """
    return steps * (1 + min(steps / FORESIGHT, 5.0))


def _goal(
    finest: FinestLevel,
    costs: CostModel,
    settings: Settings,
    totals: np.ndarray,
    has_homes: bool,
    network: Network | None,
) -> Goal:
    if network is None:
        seconds, bandwidth = costs.link(0, min(1, settings.parts - 1))
        unit = 1 / min(float(bandwidth), FASTEST_NETWORK)
        latency, byte_time = float(seconds) / unit, 1.0
    else:
        unit, latency, byte_time = network.unit, network.latency, network.byte_time
    rates, strategy = costs.speeds(settings.parts) * unit, STRATEGIES[settings.mapping]
    # Below the ceiling, moving a vertex must save more over the steps than its state takes to send.
    stride = 1 + finest.own // 4096
    sample = (finest.hypergraph.work[::stride] > 0).T @ finest.hypergraph.state[::stride]
    states = finest.team.sum(sample.astype(np.float64) * stride) if has_homes else 0 * totals
    return Goal(
        rates=rates,
        totals=totals,
        ceilings=ceilings_for(rates, totals, settings.tolerance),
        timed=True,
        tight=settings.steps * totals / rates.mean() >= states * byte_time,
        move_cost=byte_time / _horizon(settings.steps) if has_homes else 0.0,
        distance=network.matrix if network and strategy.refinement else np.zeros((0, 0), np.float32),
        latency=latency,
        network=network if strategy.start else None,
    )
