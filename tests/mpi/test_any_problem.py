"""Random mixtures of constraints, weights, methods and forecasts, and the paths that only many ranks would take."""

import warnings
from dataclasses import replace

import numpy as np
from grids import casting, grid_graph, imbalance, time_lost
from grids import cut as edge_cut

import drama_py as drama
from drama_py.engine.tuning import EFFORTS, Distributed
from drama_py.exchange.team import team_of
from mpi.harness import on_ranks, tests_of
from mpi.samples import assert_piece_of, cut, grid, sparse_ids, whole_partition
from mpi.test_rebalancing import COSTS, plate, strips

METHODS = ["auto", "auto", "diffusion", "scratch-remap", "local", "phases", "migration", "rcb", "greedy", "sort"]
SIDE = 36


def mixture(seed, ranks):
    """The states of a plate with a moving zone, in which a few small things are fixed or tied, and its owners."""
    random = np.random.default_rng([seed, ranks])
    points, quads = grid(SIDE, SIDE)
    count, shells = len(quads), {}
    pairs = np.column_stack([random.permutation(len(points))[:300], quads[random.integers(count, size=300)]])
    ids, node_ids = sparse_ids(count + len(pairs), random), sparse_ids(len(points), random)
    if random.random() < 0.5:
        shells["fixed"] = random.random(count) < 0.01
    elif random.random() < 0.7:
        shells["groups"] = np.where(np.arange(count) % 100 < 3, np.arange(count) // 100, -1)
    follows, noise = 0 if random.random() < 0.5 else None, random.uniform(0.5, 1.5, count) ** random.integers(2)

    def state(time):
        weights = noise * np.where(abs(points[quads[:, 0], 0] / SIDE - 0.2 - 0.1 * time) < 0.15, 2.0, 1.0)
        blocks = [
            drama.Elements("quad", quads, "shell", ids=ids[:count], weights={"fe": weights}, **shells),
            drama.Elements("virtual", pairs, "contact", ids=ids[count:], follows=follows),
        ]
        return drama.Mesh(points, blocks, node_ids=node_ids)

    states = [state(time) for time in range(5)]
    starts = [strips(states[0], ranks), random.integers(ranks, size=count + len(pairs)), np.zeros_like(ids)]
    return states, starts[random.integers(2 if "fixed" in shells else 3)], random


@on_ranks(1, 2, 4, 7)
def check_random_mixtures(comm):
    team = team_of(comm)
    warnings.simplefilter("ignore", drama.ImbalanceWarning)
    for seed in range(6):
        states, owners, random = mixture(seed, comm.size)
        whole, pieces = states[2], [cut(state, owners, comm.rank) for state in states]
        method, foresight = str(random.choice(METHODS)), random.choice(["none", "told", "learnt"])
        forecast = {"none": None, "told": pieces[3:], "learnt": drama.Forecast()}[foresight]
        for time in range(3 if foresight == "learnt" else 0):
            forecast.observe(pieces[time], COSTS, 100 * time, comm=comm)
        options = {"method": method, "forecast": forecast, "order": random.choice([None, "local"]), "seed": seed}
        options["trust"] = random.choice([None, 0.5, 0.0])
        result = drama.rebalance(pieces[2], COSTS, comm=comm, steps=200, tolerance=0.1, **options)

        assert_piece_of(whole, result.mesh)
        found = whole_partition(whole, result.mesh, team)
        shells, pairs = whole.blocks
        on_shells, on_pairs = np.split(found.elements, [len(shells)])
        if shells.fixed is not None:
            assert (on_shells == owners[: len(shells)])[shells.fixed != -1].all()
        for group in range(0 if shells.groups is None else shells.groups.max() + 1):
            assert len(set(on_shells[shells.groups == group])) == 1
        if pairs.follows is not None:
            assert (on_pairs == found.nodes[pairs.nodes[:, 0]]).all()
        work = np.bincount(on_shells, 1000 * shells.weights["fe"], comm.size)
        work += 100 * np.bincount(found.nodes, minlength=comm.size)
        worst = max(work.max() / work.mean(), np.bincount(on_pairs).max() * comm.size / len(pairs))
        assert result.balanced == (worst <= 1.1 + 1e-9), (seed, options, worst)
        assert result.balanced or method in ("rcb", "greedy", "sort", "migration"), (seed, options, worst)


def groups_of(size):
    """An effort with which a few parts take the path of many."""
    return replace(EFFORTS["default"], distributed=Distributed(group_size=size))


@on_ranks(4, 7)
def check_groups_of_ranks_do_nearly_as_well_as_one_process(comm):
    whole = plate(0.3, side=90)
    owners = strips(whole, comm.size)
    alone = drama.partition(whole, COSTS, comm.size)
    for call in (drama.rebalance, drama.partition):
        result = call(cut(whole, owners, comm.rank), COSTS, comm=comm, effort=groups_of(3))
        report = drama.evaluate(whole, COSTS, whole_partition(whole, result.mesh, team_of(comm)))
        assert max(report.imbalance.values()) <= 1.03 + 1e-9
        assert time_lost(report) < 1.6 * time_lost(drama.evaluate(whole, COSTS, alone))


@on_ranks(4)
def check_ranks_that_move_at_once_do_not_overshoot(comm):
    """If each rank counted only its own moves, and not by its leverage, several times as much would be lost."""
    (earlier, costs), (whole, _), ratios = casting(0.2), casting(0.4), []
    for seed in range(3):
        piece = cut(whole, drama.partition(earlier, costs, comm.size, seed=seed).elements, comm.rank)
        for parts in (4, 16):
            alone, spread = (
                drama.partition(each, costs, parts, seed=seed, comm=c) for each, c in ((whole, None), (piece, comm))
            )
            ratios.append(spread.expected_loss.total / alone.expected_loss.total)
    assert np.mean(ratios) < 1.3


@on_ranks(7, 16)
def check_groups_deal_a_mesh_out_from_one_rank_in_whole_parts(comm):
    """On 16 ranks, levelling the parts as though migration mattered would scatter dozens of pieces."""
    points, quads = grid(120, 60)
    dear = np.linalg.norm(points[quads].mean(axis=1) - points.mean(axis=0), axis=1) < 0.2 * np.ptp(points)
    whole = drama.Mesh(points, [drama.Elements("quad", quads, weights=np.where(dear, 3.0, 1.0))])
    piece, effort = whole if comm.rank == 6 else drama.Mesh(None, []), groups_of(2 if comm.size == 7 else 8)
    reports = [drama.rebalance(piece, comm=comm, effort=effort, seed=seed).after for seed in range(4)]
    alone = drama.evaluate(whole, None, drama.partition(whole, None, comm.size))
    assert np.mean([report.pieces.sum() for report in reports]) <= 1.25 * comm.size
    assert np.mean([report.halo.sum() for report in reports]) < 1.25 * alone.halo.sum()


@on_ranks(7)
def check_groups_deal_a_graph_out_from_one_part_as_a_fresh_one(comm):
    graph = drama.dual_graph(drama.Mesh(None, [drama.Elements("quad", grid(60, 60)[1])]))
    rows = np.array_split(np.arange(graph.shape[0]), comm.size)[comm.rank]
    options = {"comm": comm, "effort": groups_of(2), "weights": 1 + rows % 3}
    dealt = drama.partition_graph(graph[rows], 7, current=np.full(len(rows), 6), **options)
    assert np.array_equal(dealt, drama.partition_graph(graph[rows], 7, **options))


@on_ranks(4, 7)
def check_interleaving_does_as_well_as_in_one_process(comm):
    team, whole = team_of(comm), plate(0.3, side=80, contacts={"follows": 0})
    later = [plate(zone, side=80, contacts={"follows": 0}) for zone in (0.5, 0.7, 0.9)]
    owners, alone = strips(whole, comm.size), drama.partition(whole, COSTS, comm.size, trust=0)
    first = drama.rebalance(cut(whole, owners, comm.rank), COSTS, comm=comm, trust=0)
    assert first.balanced and first.expected_loss.total < 1.3 * alone.expected_loss.total
    found = whole_partition(whole, first.mesh, team)
    assert np.mean([drama.evaluate(each, COSTS, found).imbalance["fe"] for each in later]) < 1.1
    assert drama.rebalance(first.mesh, COSTS, comm=comm, trust=0, steps=20).moved < 0.2


@on_ranks(2, 4)
def check_more_parts_than_ranks(comm):
    points, quads = grid(100, 100)
    ids = np.arange(len(quads))
    whole = drama.Mesh(points, [drama.Elements("quad", quads, ids=ids)], node_ids=np.arange(len(points)))
    piece = cut(whole, strips(whole, comm.size), comm.rank)
    for parts in (5, 100):
        owners = np.zeros(len(quads), np.int64)
        owners[piece.element_ids] = drama.partition(piece, None, parts, comm=comm).elements
        spread = drama.Partition(team_of(comm).sum(owners), None, parts)
        assert imbalance(np.ones(len(quads)), spread.elements, parts) <= 1.03 + 1e-9
        alone = drama.Partition(drama.partition(whole, None, parts).elements, None, parts)
        halos = [drama.evaluate(whole, None, each).halo.sum() for each in (spread, alone)]
        assert halos[0] < 1.4 * halos[1]


@on_ranks(2, 7)
def check_groups_of_groups(comm):
    team, graph, parts = team_of(comm), grid_graph(100, 100), 40
    rows = slice(*(np.array([comm.rank, comm.rank + 1]) * graph.shape[0] // comm.size))
    options = {"comm": comm, "effort": groups_of(4)}
    first = team.gather_all(drama.partition_graph(graph[rows], parts, **options))
    weights = np.where(first < 4, 1.3, 1.0)
    second = drama.partition_graph(graph[rows], parts, weights=weights[rows], current=first[rows], **options)
    second, alone = team.gather_all(second), edge_cut(graph, drama.partition_graph(graph, parts))
    assert max(imbalance(np.ones(len(first)), first, parts), imbalance(weights, second, parts)) <= 1.03 + 1e-9
    assert max(edge_cut(graph, first), edge_cut(graph, second)) < 1.3 * alone
    assert (first != second).mean() < 0.5


@on_ranks(2, 4, 7)
def check_a_graph_in_rows(comm):
    team, graph = team_of(comm), grid_graph(60, 60)
    bounds = np.linspace(0, 1, comm.size + 1) ** 2 * graph.shape[0]
    rows = slice(*bounds[comm.rank : comm.rank + 2].astype(int))

    def divided(**options):
        owners = np.zeros(graph.shape[0], np.int64)
        owners[rows] = drama.partition_graph(graph[rows], 6, comm=comm, **options)
        return team.sum(owners)

    first = divided()
    assert imbalance(np.ones(len(first)), first, 6) <= 1.03 + 1e-9
    assert edge_cut(graph, first) < 1.4 * edge_cut(graph, drama.partition_graph(graph, 6))
    weights = np.where(first == 0, 1.2, 1.0)
    second = divided(weights=weights[rows], current=first[rows])
    assert imbalance(weights, second, 6) <= 1.03 + 1e-9
    assert (first != second).mean() < 0.25


@on_ranks(2, 4)
def check_rounds_on_a_shuffled_chain_do_not_grow_with_it(comm):
    counts, waits = team_of(comm).counts, []
    for length in (200, 3200):
        mine = np.flatnonzero(np.random.default_rng(0).integers(comm.size, size=length) == comm.rank)
        nodes, lines = np.unique(mine[:, np.newaxis] + [0, 1], return_inverse=True)
        piece = drama.Mesh(None, [drama.Elements("line", lines.reshape(-1, 2), ids=mine)], node_ids=nodes)
        before = counts.synchronisations
        held = drama.rebalance(piece, comm=comm, contiguous=True).mesh.element_ids
        waits.append(counts.synchronisations - before)
        assert np.ptp(held) + 1 == len(held)
    assert waits[1] < 4 * waits[0], waits


test_on_ranks = tests_of(globals(), ranks=(1, 2, 4, 7, 16))
