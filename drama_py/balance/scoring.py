"""The exact cost of a partition, and of getting to it."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from costmodel import Report
from costmodel.cost import Traffic, assess, migration_time
from drama_py.balance.problem import Problem
from drama_py.balance.touching import components_of_parts
from drama_py.engine.refinement.hypergraph.annealing import settle_nodes
from drama_py.engine.structures.cut_nets import count_traffic, find_cut
from drama_py.engine.structures.loads import LoadCounter
from drama_py.engine.structures.quotient_graph import sum_parallel


class Score(NamedTuple):
    report: Report
    shared_nodes: int  # over all ranks


def derive_node_owners(problem: Problem, elements: np.ndarray, parts: int) -> np.ndarray:
    """Owners of all own vertices from those of the elements: a node goes to a part that uses it. Collective."""
    finest = problem.finest
    owners = np.full(finest.own + len(finest.ghosts.copies), -1, np.int32)
    owners[: len(elements)] = elements
    finest.ghosts.update(owners)
    nets = np.arange(problem.mesh.node_count, dtype=np.int32)
    settle_nodes(finest.hypergraph, finest.links, owners, find_cut(finest.hypergraph, owners), nets)
    unused = np.flatnonzero(owners[: finest.own] < 0)
    owners[unused] = (np.arange(len(unused)) + problem.team.rank) % parts
    return owners[: finest.own]


def score(problem: Problem, owners: np.ndarray, parts: int) -> Score:
    """The cost of a step with these owners of the own vertices. Collective."""
    finest, team, hypergraph = problem.finest, problem.team, problem.finest.hypergraph
    everyone = np.concatenate([owners, finest.ghosts.copies], dtype=np.int32)
    finest.ghosts.update(everyone)
    loads, cut = (
        LoadCounter(hypergraph.work, hypergraph.state, owners, parts).loads(owners),
        find_cut(hypergraph, everyone),
    )
    senders, receivers, sizes = count_traffic(finest, everyone, cut, parts)
    if team.size > 1:
        senders, receivers, sizes = sum_parallel(
            (team.gather_all(senders), team.gather_all(receivers), team.gather_all(sizes)), parts
        )
    traffic = [Traffic(senders[sent > 0], receivers[sent > 0], sent[sent > 0]) for sent in sizes.T]
    nets = cut.items[: cut.length[0]]
    shared = np.count_nonzero((nets < hypergraph.node_nets) & (hypergraph.holders[nets] < finest.own))
    report = assess(problem.costs, team.sum(loads.work).T, traffic)
    count_pieces = partial(components_of_parts, problem.layout, owners, parts)
    return Score(replace(report, _count_pieces=count_pieces), int(team.sum(shared)))


def migration_seconds(problem: Problem, old: np.ndarray, new: np.ndarray, parts: int) -> float:
    """The time that the busiest part takes to send and receive state. Collective."""
    hypergraph, team, costs = problem.finest.hypergraph, problem.team, problem.costs
    if costs.uniform_network:  # Then it does not matter who is at the other end.
        loads = LoadCounter(hypergraph.work, hypergraph.state, old, parts).loads(new)
        return float(team.sum(loads.moved).max() / costs.link(0, 1)[1]) if parts > 1 else 0.0
    moved = np.flatnonzero(old != new)
    mine = sum_parallel((old[moved], new[moved], hypergraph.state[moved, np.newaxis]), parts)
    senders, receivers, sizes = map(team.gather_all, mine)
    return migration_time(costs, Traffic(senders, receivers, sizes[:, 0]), parts)
