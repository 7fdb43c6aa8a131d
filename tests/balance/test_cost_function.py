"""F against a slow, plain reading of its definition."""

import itertools
from collections import defaultdict

import numpy as np
import pytest
from grids import one_phase, plate
from hypothesis import given, settings
from hypothesis import strategies as st

import drama_py as drama

ELEMENT_TYPES, NODE_TYPES = ["a", "b", 7], ["node", "hinge"]


def random_case(seed):
    rng = np.random.default_rng(seed)
    nodes, parts = int(rng.integers(4, 14)), int(rng.integers(1, 6))

    def block(shape, width, repeats=False):
        rows = [rng.choice(nodes, width, replace=repeats) for _ in range(rng.integers(0, 9))]
        types = [ELEMENT_TYPES[i] for i in rng.integers(3, size=len(rows))]
        return drama.Elements(shape, np.reshape(rows, (-1, width)), type=types)

    def prices(keys):
        return {key: float(rng.integers(0, 100)) for key in keys if rng.random() < 0.6}

    blocks = [block("triangle", 3), block("quad", 4), block("virtual", 5, repeats=True)]
    mesh = drama.Mesh(None, blocks, node_types=[NODE_TYPES[i] for i in rng.integers(2, size=nodes)])
    phases = [
        drama.Phase(
            f"phase {number}",
            element_ops=dict.fromkeys(ELEMENT_TYPES, 0) | prices(ELEMENT_TYPES),
            node_ops=prices(NODE_TYPES),
            element_node=prices(itertools.product(ELEMENT_TYPES, NODE_TYPES)),
            node_node=prices(itertools.product(NODE_TYPES, NODE_TYPES)),
            element_element=prices(itertools.product(ELEMENT_TYPES, ELEMENT_TYPES)),
        )
        for number in range(rng.integers(1, 4))
    ]
    bandwidth, latency = (matrix + matrix.T for matrix in rng.uniform(0.5, 2, (2, parts, parts)))
    machine = {"speed": rng.uniform(0.5, 2, parts), "bandwidth": bandwidth, "latency": latency}
    owners = drama.Partition(rng.integers(parts, size=mesh.element_count), rng.integers(parts, size=nodes), parts)
    return mesh, phases, machine, owners


def plain_cost(mesh, phases, machine, owners):
    elements = [(block.virtual, list(row)) for block in mesh.blocks for row in block.nodes]
    kind = {"element": list(mesh.element_types), "node": list(mesh.node_types)}
    part = {"element": owners.elements, "node": owners.nodes}
    edges = [
        set() if virtual else {frozenset(pair) for pair in zip(row, row[1:] + row[:1], strict=True)}
        for virtual, row in elements
    ]
    needs = [("element", e, "node", n) for e, (_, row) in enumerate(elements) for n in row]
    needs += [("node", a, "node", b) for edge in set().union(*edges) for a, b in itertools.permutations(edge)]
    needs += [
        ("element", e, "element", f) for e, f in itertools.permutations(range(len(edges)), 2) if edges[e] & edges[f]
    ]
    total = 0.0
    for phase in phases:
        seconds = np.zeros(owners.parts)
        for what in ("element", "node"):
            for label, owner in zip(kind[what], part[what], strict=True):
                seconds[owner] += getattr(phase, f"{what}_ops").get(label, 0) / machine["speed"][owner]
        crossing, between = defaultdict(float), defaultdict(float)
        for user, u, needed, v in needs:
            size = getattr(phase, f"{user}_{needed}").get((kind[user][u], kind[needed][v]), 0)
            if size and part[user][u] != part[needed][v]:
                crossing[needed, v, part[user][u]] = max(crossing[needed, v, part[user][u]], size)
        for (needed, v, receiver), size in crossing.items():
            between[part[needed][v], receiver] += size
            between[receiver, part[needed][v]] += size
        for (i, j), size in between.items():
            seconds[i] += machine["latency"][i, j] + size / machine["bandwidth"][i, j]
        total += seconds.max()
    return total


@settings(max_examples=150, deadline=None, derandomize=True)
@given(st.integers(0, 2**32))
def test_evaluate_agrees_with_the_definition(seed):
    mesh, phases, machine, owners = random_case(seed)
    report = drama.evaluate(mesh, drama.CostModel(phases, **machine), owners)
    assert report.cost == pytest.approx(plain_cost(mesh, phases, machine, owners), rel=1e-12)


@pytest.mark.filterwarnings("ignore::drama_py.ImbalanceWarning")
@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.integers(0, 2**32))
def test_rebalance_reports_the_true_costs_and_never_makes_things_worse(seed):
    mesh, phases, machine, owners = random_case(seed)
    result = drama.rebalance(mesh, drama.CostModel(phases, **machine), owners, tolerance=100)
    assert result.before.cost == pytest.approx(plain_cost(mesh, phases, machine, owners), rel=1e-12)
    assert result.after.cost == pytest.approx(plain_cost(mesh, phases, machine, result.partition), rel=1e-12)
    assert 1000 * result.after.cost + result.migration_time <= 1000 * result.before.cost


def test_two_halves_of_a_plate():
    mesh, costs = plate(4, 3), one_phase({"quad": 10}, speed=2, bandwidth=48, latency=0.5)
    report = drama.evaluate(mesh, costs, drama.Partition(np.repeat([0, 1], 6), None, 2))
    assert report.cost == 6 * 10 / 2 + 4 + 0.5  # Six quads, four shared nodes, one neighbour.


def test_migration_time_is_that_of_the_busiest_part():
    mesh = plate(12, 12)
    costs = one_phase({"quad": 1e6}, bandwidth=1e6, element_bytes={"quad": 100}, node_bytes={"node": 10})
    result = drama.rebalance(mesh, costs, drama.Partition(np.zeros(144, int), np.zeros(169, int), 3))
    sent = 100 * np.count_nonzero(result.partition.elements) + 10 * np.count_nonzero(result.partition.nodes)
    assert result.migration_time == pytest.approx(sent / 1e6)
    assert result.moved == pytest.approx(2 / 3, abs=0.02)
