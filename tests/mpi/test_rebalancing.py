"""`rebalance`, `partition` and `evaluate` across ranks, judged on the whole mesh in one process."""

import copy
import sys
import warnings
from pathlib import Path
from unittest import mock

import numpy as np
from grids import time_lost

import drama_py as drama
from drama_py.engine.refinement.hypergraph.refiner import HypergraphRefiner
from drama_py.exchange.team import team_of
from mpi.harness import launch, on_ranks, raises_everywhere, tests_of
from mpi.samples import assert_piece_of, cut, described, grid, indices_in, medley, scatter, sparse_ids, whole_partition

SHELLS = {("shell", "node"): 48, ("plastic", "node"): 48}
COSTS = drama.CostModel(
    [
        drama.Phase("fe", {"shell": 1000, "plastic": 3000}, {"node": 100}, element_node=SHELLS),
        drama.Phase("contact", {"contact": 5000}, element_node={("contact", "node"): 24}),
    ]
)
EVERY_LINK = drama.CostModel(
    [
        drama.Phase(
            "solve",
            dict.fromkeys(["shell", "plastic", "hexahedron", "contact"], 1000),
            {"rigid": 50},
            element_node={("shell", "node"): 48, ("plastic", "node"): 24, ("contact", "rigid"): 16},
            node_node={("node", "rigid"): 32, ("rigid", "rigid"): 8},
            element_element={("shell", "plastic"): 40, ("hexahedron", "hexahedron"): 16},
        ),
        drama.Phase("fe", {"shell": 10}),  # The medley has weights for these two.
        drama.Phase("heat", {"shell": 10}),
    ],
    latency=1e-7,
)


def plate(zone=0.0, side=48, shells=None, contacts=None):
    """A plate with a plastic band at `zone`, one corner of which touches the far edge."""
    points, quads = grid(side, side)
    random = np.random.default_rng(0)
    types = np.where(abs(points[quads[:, 0], 0] / side - zone) < 0.15, "plastic", "shell")
    corner = np.flatnonzero((points[:, :2] < 0.45 * side).all(axis=1))
    pairs = np.column_stack([corner, quads[-1 - np.arange(len(corner))]])
    ids = sparse_ids(len(quads) + len(pairs), random)
    blocks = [
        drama.Elements("quad", quads, types, ids=ids[: len(quads)], **shells or {}),
        drama.Elements("virtual", pairs, "contact", ids=ids[len(quads) :], **contacts or {}),
    ]
    return drama.Mesh(points, blocks, node_ids=sparse_ids(len(points), random))


def strips(whole, size):
    first_nodes = np.concatenate([block.nodes[:, 0] for block in whole.blocks])
    return first_nodes * size // whole.node_count


def assert_same_report(one, other):
    for name in ("work", "communication", "halo", "neighbours"):
        assert np.allclose(getattr(one, name), getattr(other, name), rtol=1e-12, atol=0), name


def judged(whole, costs, result, team):
    """The partition that the new pieces amount to, once they are found intact and truly reported."""
    assert_piece_of(whole, result.mesh)
    partition = whole_partition(whole, result.mesh, team)
    assert_same_report(result.after, drama.evaluate(whole, costs, partition))
    assert len(set(team.gather_json(result.after.cost))) == 1
    assert result.balanced == (max(result.after.imbalance.values()) <= 1.03 + 1e-9)
    return partition


def sent_bytes(team, exchange, *arguments, **options):
    before = team.counts.bytes
    exchange(*arguments, **options)
    return team.counts.bytes - before


def predicted_bytes(report, phase, rank):
    traffic = report.traffic[phase]
    return traffic.bytes[traffic.senders == rank].sum()


def retyped(piece, whole):
    shells, contacts = piece.blocks
    types = whole.element_types[indices_in(whole.element_ids, shells.ids)]
    blocks = [drama.Elements("quad", shells.nodes, types, ids=shells.ids), contacts]
    return drama.Mesh(piece.points, blocks, node_ids=piece.node_ids, node_owners=piece.node_owners)


def check_ten_rebalances_in_a_row(comm):
    team, whole = team_of(comm), plate()
    piece = cut(whole, strips(whole, team.size), team.rank)
    elements, nodes, moves = piece.element_ids, piece.node_ids, 0
    for step in range(10):
        result = drama.rebalance(piece, COSTS, comm=comm)
        elements, nodes, piece = result.move_elements(elements), result.move_nodes(nodes), result.mesh
        assert np.array_equal(elements, piece.element_ids) and np.array_equal(nodes, piece.node_ids)
        assert drama.checksum(piece, comm=comm) == drama.checksum(whole)
        judged(whole, COSTS, result, team)
        assert result.balanced, result.after.imbalance
        moves += result.moved > 0

        assembled = np.bincount(piece.incidence()[1], minlength=piece.node_count)
        result.halo.add(assembled)
        assert np.array_equal(assembled, np.bincount(whole.incidence()[1])[indices_in(whole.node_ids, nodes)])
        for phase, (name, doubles) in enumerate({"fe": 6, "contact": 3}.items()):
            sent = sent_bytes(team, result.phase_halo(COSTS, name).update, np.zeros((piece.node_count, doubles)))
            assert sent == predicted_bytes(result.after, phase, team.rank)
        whole = plate(zone=(step + 1) / 9)
        piece = retyped(piece, whole)
    assert moves >= 5 or team.size == 1


def check_evaluate_and_halos_with_every_kind_of_link(comm):
    team, whole = team_of(comm), medley()
    owners, node_owners = scatter(whole, team.size), np.random.default_rng(1).integers(team.size, size=whole.node_count)
    piece = cut(whole, owners, team.rank, node_owners)
    report = drama.evaluate(piece, EVERY_LINK, comm=comm)
    assert_same_report(report, drama.evaluate(whole, EVERY_LINK, drama.Partition(owners, node_owners, team.size)))
    nodes, sent = drama.phase_halo(piece, EVERY_LINK, "solve", comm=comm), 0
    for halo in (nodes, nodes.elements):
        halo.update(np.zeros((halo.rows, 6)), trim=True)
        sent += sent_bytes(team, halo.update, np.zeros((halo.rows, 6)), trim=True)
    assert sent == predicted_bytes(report, 0, team.rank)


def check_rebalancing_with_every_kind_of_link(comm):
    team, sample = team_of(comm), medley(side=20)
    blocks = [drama.Elements(b.shape, b.nodes, b.type, ids=b.ids, weightless=b.weightless) for b in sample.blocks]
    whole = drama.Mesh(sample.points, blocks, node_types=sample.node_labels, node_ids=sample.node_ids)
    result = drama.rebalance(cut(whole, scatter(whole, team.size), team.rank), EVERY_LINK, comm=comm)
    judged(whole, EVERY_LINK, result, team)
    assert result.balanced and (result.after.cost < result.before.cost or team.size == 1)


def check_everything_on_rank_0(comm):
    team, whole = team_of(comm), plate()
    serial = drama.evaluate(whole, COSTS, drama.partition(whole, COSTS, team.size))
    for call in (drama.rebalance, drama.partition):
        result = call(whole if team.rank == 0 else drama.Mesh(None, []), COSTS, comm=comm)
        judged(whole, COSTS, result, team)
        assert result.balanced and time_lost(result.after) <= 1.6 * time_lost(serial) + 1e-12
        assert np.array_equal(result.move_nodes(whole.points if team.rank == 0 else []), result.mesh.points)


@on_ranks(3, 7)
def check_two_triangles(comm):
    team = team_of(comm)
    whole = drama.Mesh(
        np.eye(4, 3), [drama.Elements("triangle", [[0, 1, 2], [1, 3, 2]], ids=[7, 2**40])], node_ids=range(4)
    )
    with warnings.catch_warnings(record=True, action="always") as caught:
        result = drama.rebalance(cut(whole, np.array([1, 1]), team.rank), comm=comm)
    assert len(set(judged(whole, None, result, team).elements)) == 2
    assert not result.balanced and "imbalance" in str(caught[0].message)


def check_no_elements_anywhere(comm):
    result = drama.rebalance(drama.Mesh(None, []), comm=comm)
    assert result.balanced and result.mesh.element_count == 0


def check_constraints_across_ranks(comm):
    team, random, count = team_of(comm), np.random.default_rng(5), 48 * 48
    groups, fixed = np.full((2, count), -1)
    chosen = random.permutation(count)
    groups[chosen[:60]] = 2**35 + np.arange(60) % 12
    fixed[chosen[57:90]], fixed[chosen[90:120]] = random.integers(team.size, size=33), -2
    whole = plate(shells={"groups": groups, "fixed": fixed}, contacts={"follows": 0})
    old = strips(whole, team.size)
    old[count:] = old[count:][::-1]  # so the followers start away from their nodes
    for call in (drama.rebalance, drama.partition):
        piece = cut(whole, old, team.rank)
        result = call(piece, COSTS, comm=comm)
        partition = judged(whole, COSTS, result, team)
        shells, contacts = np.split(partition.elements, [count])
        assert np.array_equal(shells[fixed != -1], np.where(fixed == -2, old[:count], fixed)[fixed != -1])
        assert all(len(set(shells[groups == group])) == 1 for group in set(groups) - {-1})
        assert np.array_equal(contacts, partition.nodes[whole.blocks[1].nodes[:, 0]])
        assert np.array_equal(result.move_elements(piece.element_ids), result.mesh.element_ids)
        assert np.array_equal(
            result.partition.elements, partition.elements[indices_in(whole.element_ids, piece.element_ids)]
        )
        assert result.balanced, result.after.imbalance


@on_ranks(2, 4)
def check_the_result_repeats_and_does_not_hang_on_message_size(comm):
    team, whole = team_of(comm), plate()
    piece = cut(whole, strips(whole, team.size), team.rank)
    original, first = copy.deepcopy(piece), drama.rebalance(piece, COSTS, comm=comm)
    usual, team.piece_bytes = team.piece_bytes, 1000
    second = drama.rebalance(piece, COSTS, comm=comm)
    team.piece_bytes = usual
    assert np.array_equal(first.mesh.element_ids, second.mesh.element_ids)
    assert described(piece) == described(original) and piece.node_owners is None


@on_ranks(4)
def check_two_halves_at_once_beside_the_applications_messages(comm):
    from mpi4py import MPI

    half, received = comm.Split(comm.rank % 2, -comm.rank), np.zeros(1)
    waiting = half.Irecv(received, MPI.ANY_SOURCE, MPI.ANY_TAG)
    team, whole = team_of(half), plate(zone=comm.rank % 2)
    judged(whole, COSTS, drama.rebalance(cut(whole, strips(whole, 2), half.rank), COSTS, comm=half), team)
    half.Send(np.array([42.0]), 1 - half.rank)
    waiting.Wait()
    assert received[0] == 42
    half.Free()


@on_ranks(2, 3)
def check_faults(comm):
    team, whole, odd = team_of(comm), plate(side=8), comm.rank == 1
    piece = cut(whole, strips(whole, team.size), team.rank)
    shells, contacts = piece.blocks

    def changed(**options):
        block = drama.Elements("quad", shells.nodes, **{"type": shells.type, "ids": shells.ids} | options)
        return drama.Mesh(piece.points, [block, contacts], node_ids=piece.node_ids)

    first = np.arange(len(shells)) == 0
    faults = {
        "steps differs": {"steps": 10 + odd},
        "tolerance differs": {"tolerance": 0.03 + odd},
        "seed differs": {"seed": comm.rank},
        "effort differs": {"effort": "fast" if odd else "default"},
        "costs differs": {"costs": COSTS.replace(speed=1e9 + odd)},
        "costs differs between": {"costs": None if odd else COSTS},
        "on rank 1: tolerance is -1": {"tolerance": -1 if odd else 0.03},
        "on rank 1: method is 'nonsense'": {"method": "nonsense" if odd else "auto"},
        "on rank 1: mesh is a NoneType": {"mesh": None if odd else piece},
        "on rank 1: no phase prices the element type 'foam'": {"mesh": changed(type="foam") if odd else piece},
        "element id 0 occurs twice": {"mesh": changed(ids=np.where(first, 0, shells.ids))},
        "fixed to part 9": {"mesh": changed(fixed=9) if odd else piece},
        "must stay together": {"mesh": changed(groups=first - 1, fixed=first)},
        "speed is given for 9 parts": {"costs": COSTS.replace(speed=np.ones(9))},
    }
    for message, changes in faults.items():
        with raises_everywhere(comm, message):
            drama.rebalance(**{"mesh": piece, "costs": COSTS} | changes, comm=comm)
    for other in (drama.partition, drama.evaluate):
        with raises_everywhere(comm, "differs between ranks"):
            (other if odd else drama.rebalance)(piece, COSTS, comm=comm)


@on_ranks(2)
def check_an_expensive_halo_gets_more_sweeps_on_a_small_mesh_too(comm):
    whole = plate(0.3)
    piece = cut(whole, strips(whole, 2), comm.rank)
    with mock.patch.object(HypergraphRefiner, "anneal", autospec=True, side_effect=HypergraphRefiner.anneal) as anneal:
        sweeps = []
        for bandwidth in (1e10, 2e7):
            drama.rebalance(piece, COSTS.replace(bandwidth=bandwidth), comm=comm)
            sweeps.append(anneal.call_args.args[1])
    assert sweeps[1] > 1.5 * sweeps[0]


test_on_ranks = tests_of(globals(), seconds=600)


def first_example(page):
    return (Path(__file__).parents[2] / "docs" / page).read_text().split("```python\n")[1].split("```")[0]


def test_the_manuals_examples():
    exec(first_example("results.md"), {})
    job = launch(4, sys.executable, "-m", "mpi4py", "-c", first_example("mpi.md"))
    assert job.returncode == 0, job.stderr
