"""Fixed elements, groups and followers."""

import numpy as np
import pytest
from grids import phase, plate, quad_grid

import drama_py as drama
from drama_py.mesh.box_beam import crash_costs, crushed_box_beam

STRIPS = drama.Partition(np.minimum(np.arange(1600) // 200, 3), None, 4)


def test_elements_fixed_to_parts():
    fixed = np.full(1600, -1)
    fixed[:100], fixed[-50:], fixed[800:1000:7] = 3, 0, 1
    mesh = plate(40, 40, fixed=fixed)
    for owners in (drama.partition(mesh, None, 4), drama.rebalance(mesh, None, STRIPS).partition):
        assert np.array_equal(owners.elements[fixed >= 0], fixed[fixed >= 0])
        assert np.bincount(owners.elements).max() <= 412


def test_elements_fixed_where_they_are():
    stay = np.arange(1600) % 40 < 8
    result = drama.rebalance(plate(40, 40, fixed=stay), None, STRIPS)
    assert result.balanced and np.array_equal(result.partition.elements[stay], STRIPS.elements[stay])


def test_too_much_fixed_is_named_as_the_cause():
    with pytest.warns(drama.ImbalanceWarning, match="fixed to part 3 are 2.5 times"):
        result = drama.rebalance(plate(40, 40, fixed=STRIPS.elements == 3), None, STRIPS)
    assert not result.balanced and result.after.imbalance["compute"] == pytest.approx(2.5)


def test_groups_end_on_one_part_even_if_they_start_apart():
    groups = np.where(np.arange(1600) % 5 == 0, np.random.default_rng(0).integers(60, size=1600) * 10**10, -1)
    mesh = plate(40, 40, groups=groups)
    apart = drama.partition(plate(40, 40), None, 4)
    for owners in (drama.partition(mesh, None, 4), drama.rebalance(mesh, None, apart).partition):
        assert all(len(set(owners.elements[groups == group])) == 1 for group in set(groups) - {-1})
        assert np.bincount(owners.elements).max() <= 412


def test_a_group_larger_than_a_part_is_named_as_the_cause():
    with pytest.warns(drama.ImbalanceWarning, match="group alone is 2 times"):
        owners = drama.partition(plate(40, 40, groups=np.where(np.arange(1600) < 800, 0, -1)), None, 4)
    assert sorted(np.bincount(owners.elements))[-1] == 800 and len(set(owners.elements)) == 4


@pytest.mark.parametrize("steps", [10, 1000])
def test_followers_stay_with_their_node_and_are_balanced(steps):
    first, last = crushed_box_beam(48, 144, states=2, follows=0)
    shells, pairs = (block.nodes for block in last.blocks)
    start = drama.partition(first, crash_costs(), 8)
    current = drama.Partition(np.append(start.elements, start.nodes[pairs[:, 0]]), start.nodes, 8)
    result = drama.rebalance(last, crash_costs(), current, steps=steps)
    elements, nodes = result.partition.elements, result.partition.nodes
    assert result.before.imbalance["contact"] > 2 and result.balanced
    assert np.array_equal(elements[len(shells) :], nodes[pairs[:, 0]])
    used_by_owner = shells[nodes[shells] == elements[: len(shells), np.newaxis]]
    assert len(np.unique(used_by_owner)) == last.node_count


@pytest.mark.filterwarnings("ignore::drama_py.ImbalanceWarning")
@pytest.mark.parametrize("seed", range(40))
def test_random_mixes_of_constraints_are_all_obeyed(seed):
    rng = np.random.default_rng(seed)
    (points, quads), parts = quad_grid(*rng.integers(1, 45, 2)), int(rng.integers(2, 20))
    lot = rng.random(len(quads)) / rng.choice([0.02, 0.3])
    fixed = np.where(lot < 0.5, rng.integers(parts, size=len(quads)), -1)
    groups = np.where((lot > 0.5) & (lot < 1), rng.integers(1 + len(quads) // 20, size=len(quads)), -1)
    pairs = rng.integers(len(points), size=(rng.integers(0, 200), 3))
    shells = drama.Elements("quad", quads, type=rng.integers(3, size=len(quads)), fixed=fixed, groups=groups)
    mesh = drama.Mesh(points, [shells, drama.Elements("virtual", pairs, follows=1), drama.Elements("virtual", pairs)])
    links = {"node_node": {("node", "node"): 8}, "element_element": {(0, 1): 16}} if seed % 3 == 0 else {}
    phases = [phase("a", {0: 1000, 1: 0, 2: 10.0 ** rng.integers(5)}, **links), phase("b", {"virtual": 500, 1: 300})]
    machine = {"speed": rng.uniform(1e8, 1e9, parts), "latency": 1e-5} if seed % 4 == 0 else {}
    costs = drama.CostModel(phases, bandwidth=10.0 ** rng.integers(6, 11), **machine)
    current = drama.Partition(np.sort(rng.integers(rng.integers(1, parts + 1), size=mesh.element_count)), None, parts)
    result = drama.rebalance(mesh, costs, current, steps=10 ** rng.integers(4), effort=["fast", "default"][seed % 2])
    assert result.after.cost == pytest.approx(drama.evaluate(mesh, costs, result.partition).cost, rel=1e-12)
    for owners in (result.partition, drama.partition(mesh, costs, parts)):
        real, followers = np.split(owners.elements, [len(quads), len(quads) + len(pairs)])[:2]
        assert np.array_equal(real[fixed >= 0], fixed[fixed >= 0]) and np.array_equal(
            followers, owners.nodes[pairs[:, 1]]
        )
        assert all(len(set(real[groups == group])) == 1 for group in set(groups) - {-1})
