"""The time loop's object on real ranks, with a clock that makes the times exact."""

import tempfile
from pathlib import Path

import numpy as np
import pytest

import drama_py as drama
from drama_py.exchange.team import team_of
from drama_py.monitor.records import read_log
from mpi.harness import on_ranks, raises_everywhere, tests_of

SIDE = 24
GUESS = drama.CostModel(
    [drama.Phase("fe", {"elastic": 1, "plastic": 1}, element_node={(t, "node"): 8 for t in ("elastic", "plastic")})]
)


def square():
    corner = np.arange((SIDE + 1) ** 2).reshape(SIDE + 1, -1)[:-1, :-1].reshape(-1, 1)
    return drama.Mesh(None, [drama.Elements("quad", corner + np.array([0, 1, SIDE + 2, SIDE + 1]), "elastic")])


class Code:
    """Elements yield in the order of their ids, and then take five microseconds instead of one."""

    def __init__(self, comm, steps, slowness=1.0, start=None, **options):
        self.team, self.steps, self.slowness, self.now = team_of(comm), steps, slowness, 0.0
        self.piece = drama.spread(square(), start, comm=comm).mesh
        self.balancer = drama.Balancer(self.piece, GUESS, comm=comm, total_steps=steps, clock=self.clock, **options)

    def clock(self):
        return self.now

    def run(self, yielded):
        rebalances = []
        for step in range(self.steps):
            plastic = self.piece.element_ids < yielded(step)
            self.balancer.count(elements={"plastic": plastic.sum(), "elastic": (~plastic).sum()})
            seconds = self.slowness * 1e-6 * (len(plastic) + 4 * plastic.sum())
            with self.balancer.compute("fe"):
                self.now += seconds
            with self.balancer.communicate("fe"):
                self.now += self.team.max(seconds) - seconds + 2e-6
            self.now += 5e-5  # as for output
            if self.balancer.step():
                quads, types = self.piece.blocks[0], np.where(plastic, "plastic", "elastic")
                block = drama.Elements("quad", quads.nodes, types, ids=quads.ids)
                with self.balancer.rebalance(drama.Mesh(None, [block], node_ids=self.piece.node_ids)) as result:
                    self.piece, self.now = result.mesh, self.now + 0.004
                rebalances.append(step + 1)
        return rebalances


@on_ranks(2, 3)
def check_a_drifting_load_is_measured_rebalanced_and_logged(comm):
    with tempfile.TemporaryDirectory() as folder:
        code = Code(comm, 270, log=Path(folder, "run.jsonl"), look_every=10, report_every=30)
        rebalances = code.run(lambda step: min(step, 120))
        assert rebalances and code.team.gather_json(rebalances) == [rebalances] * comm.size
        fit = code.balancer.calibrate()
        code.team.require_same(costs=fit.costs.fingerprint())
        assert dict(fit.costs.phases[0].element_ops) == pytest.approx({"elastic": 1000, "plastic": 5000}, rel=0.01)
        if comm.rank:
            assert not list(Path(folder).iterdir())
            return
        log = read_log(Path(folder, "run.jsonl"))
    assert [(record.step, record.seconds) for record in log.rebalances] == [
        (step, pytest.approx(0.004)) for step in rebalances
    ]
    assert log.rebalances[0].moved > 0 and log.rebalances[0].elements == SIDE**2
    assert sum(stretch.steps for stretch in log.stretches) == 269
    first, last = log.stretches[0], log.stretches[-1]
    assert first.communicate == pytest.approx(2e-6, rel=1e-3)
    assert first.wait == pytest.approx(first.compute.max() - first.compute, abs=1e-7)
    assert first.untimed == pytest.approx(5e-5, rel=0.01)
    assert last.imbalance[0] < 1.15
    assert last.predicted_seconds == pytest.approx(last.seconds, rel=0.02)


@on_ranks(2, 3)
def check_a_slow_rank_is_given_less(comm):
    code = Code(comm, 200, slowness=2.0 if comm.rank == 1 else 1.0, look_every=10)
    assert len(code.run(lambda step: 0)) == 1
    share = (0.5 if comm.rank == 1 else 1) / (comm.size - 0.5)
    assert code.piece.element_count == pytest.approx(share * SIDE**2, rel=0.06)


@on_ranks(2, 3)
def check_ranks_that_hold_nothing_are_given_their_share(comm):
    code = Code(comm, 100, start=drama.Partition(np.zeros(SIDE**2), None, 1), look_every=10)
    assert len(code.run(lambda step: 0)) == 1
    assert code.piece.element_count == pytest.approx(SIDE**2 / comm.size, rel=0.06)


def check_a_steady_load_is_left_alone(comm):
    assert Code(comm, 60, look_every=5).run(lambda step: 0) == []


def check_bad_arguments_are_refused_on_every_rank(comm):
    last = comm.rank == comm.size - 1
    with raises_everywhere(comm, "look_every is 0"):
        Code(comm, 10, look_every=0 if last else 5)
    with tempfile.TemporaryDirectory() as folder, raises_everywhere(comm, "missing", FileNotFoundError):
        Code(comm, 10, log=Path(folder, "missing", "run.jsonl"))
    with raises_everywhere(comm, "at least two steps"):
        Code(comm, 10).balancer.calibrate()
    if comm.size > 1:
        with raises_everywhere(comm, "look_every differs"):
            Code(comm, 10, look_every=4 if last else 5)


test_on_ranks = tests_of(globals(), ranks=(1, 2, 3))


def test_one_process_calibrates_without_a_communicator():
    code = Code(None, 50, look_every=5)
    assert code.run(lambda step: 10 * step) == []
    assert code.balancer.calibrate().costs.phases[0].element_ops["plastic"] == pytest.approx(5000, rel=0.01)
    with pytest.raises(ValueError, match="no phase prices the element type 'plasic'"):
        code.balancer.count(elements={"plasic": 1})
