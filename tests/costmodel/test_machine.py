import pickle

import numpy as np
import pytest

from costmodel import CostModel, Machine, Phase
from costmodel.cost import Traffic, assess

PHASES = [Phase("fe", element_ops={"shell": 10})]
BY_NODE = {"latency": [[1, 5], [6, 2]], "bandwidth": [[90, 10], [20, 80]]}
MACHINES = [
    Machine.grid(5, latency=1e-6),
    Machine.torus((4, 3, 2), bandwidth=np.inf, latency=2),
    Machine.cluster(3, 2, latency=(1, 2)),
    Machine.measured(**BY_NODE),
    Machine.measured(**BY_NODE, nodes=[1, 0, 1, 0]),
    Machine.measured(latency=(1, 2), bandwidth=(4, 3), nodes=[0, 2, 2]),
]


def test_a_message_takes_as_long_as_its_hops():
    grid, torus = (make((3, 4), latency=2, bandwidth=12) for make in (Machine.grid, Machine.torus))
    assert np.array(grid.link(0, [1, 4, 3, 11])).tolist() == [[2, 2, 6, 10], [12, 12, 4, 2.4]]
    assert np.array(torus.link(0, [1, 4, 3, 11])).tolist() == [[2, 2, 2, 4], [12, 12, 12, 6]]


def test_links_within_and_between_nodes():
    assert np.array(MACHINES[2].link(2, [3, 1, 4])).tolist() == [[1, 2, 2], [1e10, 1e9, 1e9]]
    assert np.array(MACHINES[4].link([0, 1, 0, 1], [2, 3, 1, 0])).tolist() == [[2, 1, 6, 5], [80, 90, 20, 10]]


def test_uniform_means_that_no_two_links_in_use_differ():
    alike = [Machine.grid(2), Machine.torus(3), Machine.cluster(1, 8), Machine.cluster(8, 1)]
    assert all(machine.uniform for machine in alike)
    assert not any(machine.uniform for machine in [*MACHINES, Machine.torus(4)])


@pytest.mark.parametrize("machine", MACHINES, ids=range(len(MACHINES)))
def test_a_machine_costs_what_its_matrices_do_and_survives_files(machine, tmp_path):
    everyone = np.arange(machine.parts)
    latency, bandwidth = machine.link(everyone[:, None], everyone)
    described, dense = CostModel(PHASES, machine=machine), CostModel(PHASES, latency=latency, bandwidth=bandwidth)
    step = np.ones((1, machine.parts)), [Traffic(everyone, np.roll(everyone, 1), 1.0 + everyone)]
    assert (assess(described, *step).communication == assess(dense, *step).communication).all()
    machine.save(tmp_path / "machine.toml")
    described.save(tmp_path / "costs.toml")
    assert Machine.load(tmp_path / "machine.toml") == machine == pickle.loads(pickle.dumps(machine))
    assert CostModel.load(tmp_path / "costs.toml") == described
    assert [other for other in MACHINES if CostModel(PHASES, machine=other) == described] == [machine]


def test_a_million_parts_need_no_matrix():
    for machine in (Machine.torus((100, 100, 100)), Machine.cluster(250_000, 4)):
        assert CostModel(PHASES, machine=machine).link(0, 999_999)[1] == pytest.approx(1e9, rel=0.7)


def test_a_new_network_replaces_the_old_in_either_form():
    described = CostModel(PHASES, latency=3).replace(machine=MACHINES[0])
    assert described.replace(speed=5).machine is MACHINES[0]
    assert described.replace(bandwidth=7) == CostModel(PHASES, bandwidth=7)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: Machine.grid((2, 2, 2, 2)), "1, 2 or 3 sides"),
        (lambda: Machine.grid((2, 0)), "a side of shape is 0"),
        (lambda: Machine.grid("4x4"), "whole number"),
        (lambda: Machine.torus((4096, 4096, 4096)), "at most"),
        (lambda: Machine.torus(4, latency=-1), "latency is -1"),
        (lambda: Machine.cluster(2, 2.5), "cores is 2.5"),
        (lambda: Machine.cluster(2, 2, bandwidth=1e9), "within a node, between nodes"),
        (lambda: Machine.cluster(2, 2, bandwidth=(1, 0)), r"bandwidth\[1\] is 0"),
        (lambda: Machine.measured(**BY_NODE, nodes=[0, 1, 2]), "3 by 3"),
        (lambda: Machine.measured(**BY_NODE, nodes=[0, -1]), r"nodes\[1\]"),
        (lambda: Machine.measured(latency=0, bandwidth=1), "matrices"),
        (lambda: CostModel(PHASES, machine="machine.toml"), "not a Machine"),
        (lambda: CostModel(PHASES, machine=MACHINES[0], latency=1), "leave those two out"),
        (lambda: CostModel(PHASES, machine=MACHINES[0], speed=[1, 2]), "speed for 2, machine for 5"),
        (lambda: CostModel(PHASES, machine=MACHINES[0]).check_parts(4), "machine is given for 5 parts"),
    ],
)
def test_bad_descriptions_are_refused(make, cause):
    with pytest.raises(ValueError, match=cause):
        make()


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('kind = "grid"\nshape = 4', "begins with the line: version = 1"),
        ("version = 2", "has version 2"),
        ('version = 1\nkind = "ring"', "kind is 'ring'"),
        ('version = 1\nkind = "grid"', "needs the key 'shape'"),
        ('version = 1\nkind = "grid"\nshape = 4\nlatancy = 1', "did you mean 'latency'"),
    ],
)
def test_bad_files_are_refused(text, cause, tmp_path):
    (tmp_path / "machine.toml").write_text(text)
    with pytest.raises(ValueError, match=f"machine.toml: .*{cause}"):
        Machine.load(tmp_path / "machine.toml")
