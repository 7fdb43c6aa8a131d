import itertools

import numpy as np
import pytest

from costmodel import Machine
from drama_py.engine.initial.dual_bisection import Anchors
from drama_py.engine.mapping.placement import part_graph, place, placement_cost
from drama_py.engine.structures.network import Network

NO_ANCHORS = Anchors(np.zeros(0, int), np.zeros(0, int), np.zeros(0))


def network_of(machine, names=None, dense=True):
    """`names` hides the machine's natural numbering."""
    names = np.arange(machine.parts) if names is None else names

    def link(one, other):
        latency, bandwidth = machine.link(names[one], names[other])
        return latency, 1 / bandwidth

    return Network(link, machine.parts, 100.0, dense)


def shuffled_lattice(*shape):
    numbers = np.random.default_rng(1).permutation(np.prod(shape)).reshape(shape)
    ones, others = (
        np.concatenate([np.moveaxis(numbers, axis, 0)[side].ravel() for axis in range(len(shape))])
        for side in (slice(-1), slice(1, None))
    )
    return part_graph((ones, others, np.ones((len(ones), 1))), NO_ANCHORS, np.zeros(numbers.size, int))


@pytest.mark.parametrize("shape", [(7,), (4, 4), (3, 5), (8, 2, 4)])
def test_the_domains_of_a_grid_are_boxes_however_it_is_numbered(shape):
    names = np.random.default_rng(0).permutation(np.prod(shape))
    order, depths = network_of(Machine.grid(shape), names).domains
    for bounds in depths:
        for members in np.split(names[order], bounds[1:-1]):
            assert np.prod(np.ptp(np.unravel_index(members, shape), axis=1) + 1) == len(members)
    assert len(depths) <= 2 + np.ceil(np.log2(shape)).sum()


@pytest.mark.parametrize("nodes", [2, 3, 7])
def test_no_node_is_split_before_it_stands_alone(nodes):
    names = np.random.default_rng(0).permutation(6 * nodes)
    order, depths = network_of(Machine.cluster(nodes, 6), names).domains
    for bounds in depths:
        for members in np.split(names[order] // 6, bounds[1:-1]):
            assert np.ptp(members) == 0 or set(np.unique(members, return_counts=True)[1]) == {6}


@pytest.mark.parametrize("seed", range(4))
def test_placement_finds_the_optimum_with_latency_anchors_and_kinds(seed):
    rng, kinds = np.random.default_rng(seed), np.array([0, 1, 0, 0, 1, 0, 0])
    machine = Machine.measured(latency=rng.uniform(0, 50, (7, 7)), bandwidth=rng.uniform(0.2, 1, (7, 7)))
    anchors = Anchors(*rng.integers(7, size=(2, 5)), rng.uniform(0, 30, 5))
    pieces = part_graph(
        (*np.array([rng.permutation(7)[:2] for _ in range(14)]).T, rng.uniform(0, 20, (14, 2))), anchors, kinds
    )
    network = network_of(machine)
    allowed = [places for places in map(np.array, itertools.permutations(range(7))) if (kinds[places] == kinds).all()]
    found = place(pieces, network, np.arange(7), seed)
    assert (kinds[found] == kinds).all()
    best = min(placement_cost(pieces, network, places) for places in allowed)
    assert placement_cost(pieces, network, found) == pytest.approx(best)


@pytest.mark.parametrize("shape", [(8,), (4, 4), (6, 5)])
def test_a_shuffled_lattice_is_laid_out_again(shape):
    pieces, network = shuffled_lattice(*shape), network_of(Machine.grid(shape))
    places = place(pieces, network, np.arange(network.parts), 0)
    assert network.distance(places[pieces.ones], places[pieces.others]).max() == pytest.approx(1)


def test_thousands_of_parts_are_placed_without_a_matrix():
    pieces, machine, asked = shuffled_lattice(64, 32), Machine.grid((64, 32), bandwidth=1), []

    def link(one, other):
        latency, bandwidth = machine.link(one, other)
        asked.append(latency.size)
        return latency, 1 / bandwidth

    places = place(pieces, Network(link, machine.parts, 100.0, dense=False), np.arange(machine.parts), 0)
    assert sorted(places) == list(range(machine.parts))
    assert max(asked) < machine.parts**2 / 16
    assert link(places[pieces.ones], places[pieces.others])[1].mean() < 3  # 32 hops as shuffled
