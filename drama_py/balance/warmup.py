"""Compile the kernels ahead of time, by using each on a small mesh."""

import warnings

import numpy as np

from costmodel import Machine
from drama_py.balance.calls import partition, rebalance
from drama_py.balance.forecast.history import Forecast
from drama_py.balance.graph.call import partition_graph
from drama_py.balance.methods import METHODS
from drama_py.balance.model.problem import build_problem, layout_of
from drama_py.compiled.rows import FEW, take
from drama_py.engine.algorithms.assembly import no_pins, pins_across_ranks
from drama_py.engine.algorithms.redistribution import join_shares
from drama_py.engine.algorithms.reordering import breadth_first
from drama_py.engine.initial.grouping import group_parts, leaders_of
from drama_py.engine.refinement.graph.boundary import activate_beside_ghosts, new_boundary
from drama_py.engine.refinement.objective import after_sum, before_sum, new_objective
from drama_py.engine.structures.goal import cut_goal
from drama_py.engine.structures.loads import no_loads
from drama_py.engine.structures.quotient_graph import as_graph, sum_parallel
from drama_py.exchange.tables import post
from drama_py.exchange.team import join_runs, team_of
from drama_py.mesh.box_beam import crash_costs, crushed_box_beam
from drama_py.mesh.elements import Elements
from drama_py.mesh.graphs import dual_graph, nodal_graph
from drama_py.mesh.mesh import Mesh
from drama_py.mesh.partition import Partition
from drama_py.mesh.uniform_costs import uniform_costs


def warm_up() -> None:
    first, last = crushed_box_beam(around=24, along=48, states=2)
    current = partition(first, None, 4)
    rebalance(first, None, Partition(np.digitize(np.arange(first.element_count), [600, 800, 1000]), None, 4))
    elements = np.append(current.elements, np.zeros(last.element_count - first.element_count, np.int32))
    rebalance(last, None, Partition(elements, None, 4)).numbering[0]
    rebalance(first, None, current)
    partition(Mesh(None, [Elements("line", np.arange(36)[:, np.newaxis] + [0, 1])]), None, 12)
    rebalance(first, None, current, parts=3)
    shells = first.blocks[0]
    partition(Mesh(None, [shells, Elements("line", shells.nodes[:9, :2], weightless=True)]), None, 2)
    nodal_graph(first)
    take(np.zeros(1), np.zeros(FEW, np.int32))  # Only large meshes use it.
    partition_graph(dual_graph(first), 4, machine=Machine.grid(4), effort="fast")
    with warnings.catch_warnings(action="ignore"):  # A few heavy vertices call on the last resorts too.
        partition_graph(dual_graph(first), 8, weights=np.where(np.arange(first.element_count) < 9, 1e3, 1))
        partition_graph(dual_graph(first) * 0, 2)


def warm_up_ranks() -> None:
    """The kernels that only several ranks, or very large meshes, use."""
    mesh, team, no_bytes = next(crushed_box_beam(around=8, along=8)), team_of(None), np.zeros(0, np.uint8)
    finest = build_problem(layout_of(mesh, team, False), uniform_costs(mesh), team).finest
    breadth_first(finest)
    pins_across_ranks(finest.hypergraph, finest.hypergraph.pin_links, finest.ghosts, no_pins())
    finest.ghosts.contracted(np.zeros(0, np.int32), 0, np.zeros(1))
    post(team, [[np.zeros(1, np.int32), np.zeros(1)]])
    no_numbers, no_rows = np.zeros(0, np.int64), np.zeros((0, 2), np.int64)
    join_runs(no_bytes, no_numbers, no_rows, no_numbers, no_bytes, no_rows)
    none, goal = np.zeros(0, np.int32), cut_goal(np.ones(1), np.ones(1), np.ones((1, 1)))
    no_edges = sum_parallel(none, none, np.zeros((0, 1)))
    leaders_of(group_parts(no_edges, 2, 2, team, 0, np.ones((2, 1))), team)
    activate_beside_ghosts(as_graph(no_edges, 0), new_boundary(none, 0), none, none)
    join_shares(no_rows, (none, none), none.view(np.uint32), no_numbers, as_graph(no_edges, 0))
    before_sum(no_loads(1, 1), new_objective(goal), goal.totals)
    after_sum(no_loads(1, 1), new_objective(goal))


def warm_up_forecasts() -> None:
    states, history = list(crushed_box_beam(around=24, along=48, states=4)), Forecast()
    for step, mesh in enumerate(states[1:]):
        history.observe(mesh, crash_costs(), step)
    with warnings.catch_warnings(action="ignore"):
        partition(states[1], crash_costs(), 2, forecast=states[2:], trust=0.5)
        for last in (3, 2):  # With only two states the forecast is not put to the test, so it is surely used.
            history.observe(states[last], crash_costs(), last - 1)
            partition(states[last], crash_costs(), 2, forecast=history, steps=2)


def warm_up_methods() -> None:
    """The kernels that only the other methods and `contiguous` use."""
    mesh = next(crushed_box_beam(around=16, along=32))
    lopsided = Partition(np.digitize(np.arange(mesh.element_count), [200, 400]), None, 3)
    with warnings.catch_warnings(action="ignore"):
        for method in METHODS:
            rebalance(mesh, None, lopsided, method=method, contiguous=True)
        partition_graph(dual_graph(mesh), 3, current=lopsided.elements, method="local", contiguous=True)
