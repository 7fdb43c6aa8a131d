"""The numbering of one process: its lists and maps must rebuild every part."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from mpi.samples import assert_local_order, cut, described, grid, in_strips, medley, with_neighbours

import drama_py as drama
from drama_py.migration.numbering import Numbering


def at_random(mesh, parts, random):
    return drama.Partition(*(random.integers(parts, size=n) for n in (mesh.element_count, mesh.node_count)), parts)


@settings(max_examples=25, derandomize=True, deadline=None)
@given(
    st.integers(0, 2**32),
    st.integers(1, 4),
    st.sampled_from([1, 2, 5, 40]),
    st.sampled_from([1, 3, 5, 40]),
    st.booleans(),
)
def test_the_lists_rebuild_every_part(seed, side, old_parts, new_parts, local_order):
    mesh, random = medley(seed, side), np.random.default_rng(seed)
    old, new = at_random(mesh, old_parts, random), at_random(mesh, new_parts, random)
    parts = list(Numbering(mesh, old, new, order="local" if local_order else None))
    assert len(parts) == max(old_parts, new_parts)
    for part, local in enumerate(parts):
        assert described(local.mesh) == described(cut(mesh, new.elements, part, new.nodes))
        assert np.array_equal(local.mesh.element_ids, mesh.element_ids[local.new_elements])
        assert np.array_equal(local.mesh.node_ids, mesh.node_ids[local.new_nodes])
        assert np.array_equal(local.mesh.node_owners, new.nodes[local.new_nodes])
        assert np.array_equal(local.old_elements, np.flatnonzero(old.elements == part))
        assert sorted(mesh.node_ids[local.old_nodes]) == sorted(cut(mesh, old.elements, part, old.nodes).node_ids)
    for kind in ("elements", "nodes"):
        moves, before, after = ([getattr(p, name) for p in parts] for name in (kind, f"old_{kind}", f"new_{kind}"))
        rebuilt = [np.full(len(items), -1) for items in after]
        for source, mine in enumerate(moves):
            for target, rows in mine.sends.items():
                assert (getattr(old, kind)[before[source][rows]] == source).all()
                assert (rebuilt[target][moves[target].receives[source]] == -1).all()
                rebuilt[target][moves[target].receives[source]] = before[source][rows]
            assert [after[part][index] for part, index in zip(*mine.old_to_new, strict=True)] == list(before[source])
            assert [before[part][index] for part, index in zip(*mine.new_to_old, strict=True)] == list(after[source])
            assert np.array_equal(mine.old_to_new.ranks, getattr(new, kind)[before[source]])
        assert all(map(np.array_equal, rebuilt, after))


@pytest.mark.parametrize("parts", [1, 3, 400])
def test_local_order_has_the_ranges_that_it_states(parts):
    mesh = with_neighbours(medley(parts, 12))
    strips = drama.Partition(
        in_strips(mesh, min(parts, 3)), (mesh.points[:, 0] / 14 * min(parts, 3)).astype(int), parts
    )
    numbers = np.full(mesh.node_count, -1)
    for part, local in enumerate(Numbering(mesh, strips, strips, order="local")[:4]):
        assert_local_order(mesh, strips, part, local)
        assert np.all((numbers[local.new_nodes] == -1) | (numbers[local.new_nodes] == local.order.node_numbers))
        numbers[local.new_nodes] = local.order.node_numbers
    assert sorted(numbers) == list(range(mesh.node_count))


@pytest.mark.parametrize("seed", range(3))
def test_local_order_brings_neighbours_together(seed):
    random, (_, quads) = np.random.default_rng(seed), grid(20, 200)
    mesh = drama.Mesh(None, [drama.Elements("quad", random.permutation(quads.max() + 1)[random.permutation(quads)])])
    whole = drama.Partition(np.zeros(mesh.element_count), np.zeros(mesh.node_count), 1)
    piece = Numbering(mesh, whole, whole, order="local")[0].mesh
    for graph in (drama.dual_graph(piece).tocoo(), drama.nodal_graph(piece).tocoo()):
        assert abs(graph.row - graph.col).max() <= 4 * 21  # A front is at most twice as long as the strip is wide.


def test_a_mesh_without_ids_or_points_in_very_many_parts():
    mesh, parts = drama.Mesh(None, [drama.Elements("line", [[0, 1], [1, 2]])]), 10**9
    last = Numbering(mesh, drama.Partition([0, 0], [0, 0, 0], 1), drama.Partition([0, parts - 1], [0, 0, 5], parts))[-1]
    assert last.mesh.element_ids.tolist() == [1] and last.mesh.node_ids.tolist() == [1, 2] and last.mesh.points is None
    assert {part: rows.tolist() for part, rows in last.nodes.receives.items()} == {0: [0, 1]}


def test_node_owners_are_needed():
    mesh = medley()
    without = drama.Partition(np.zeros(mesh.element_count), None, 1)
    with pytest.raises(ValueError, match="node owners"):
        Numbering(mesh, without, without)


def test_a_rebalance_takes_the_order():
    mesh = drama.Mesh(None, [drama.Elements("quad", grid(12, 12)[1], ids=range(144))], node_ids=range(169))
    current = drama.Partition(np.zeros(144), None, 3)
    result = drama.rebalance(mesh, None, current, order="local")
    for part, local in enumerate(result.numbering):
        assert_local_order(mesh, result.partition, part, local)
    with pytest.raises(ValueError, match="order is 'hilbert'"):
        drama.rebalance(mesh, None, current, order="hilbert")
