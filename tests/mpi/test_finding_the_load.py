"""The `Balancer` finds the load and follows the machine, on real ranks with a modelled clock."""

import shutil

import numpy as np
import pytest
from grids import quad_grid

import drama_py as drama
from drama_py.reports.records import REASONS, Decision, Estimate, Note, Speed, merged, read_log
from drama_py.timeloop.balancer import CHECK_EVERY
from mpi.harness import on_ranks, raises_everywhere, shared_folder, tests_of

SIDE, UNIT = 30, 1e-5
POINTS, QUADS = quad_grid(SIDE, SIDE)
PLATE = drama.Mesh(POINTS, [drama.Elements("quad", QUADS, ids=np.arange(SIDE**2))])
EVEN = np.ones((1, SIDE**2))


def spot(centre=(5, 8), factor=6, radius=5):
    return np.where(np.hypot(*(PLATE.centres() - centre).T) < radius, factor, 1.0)[np.newaxis]


class Solver:
    """`load(step)` is [phases, elements], and `speeds(step)` is [phases, ranks]. It starts on strips."""

    def __init__(self, comm, load, gives=None, phases=("fe",), speeds=lambda step: 1, piece=None, **options):
        self.comm, self.load, self.gives, self.phases, self.speeds = comm, load, gives, phases, speeds
        self.now, self.step, self.rebalances, self.seconds = 0.0, 0, [], []
        self.unit, self.cost, self.halo_work = options.pop("unit", UNIT), 0.03, 0.0
        self.random = np.random.default_rng(0)
        self.guess = drama.CostModel(
            [drama.Phase(p, {"quad": 1e4}, element_node={("quad", "node"): 8}) for p in phases]
        )
        self.take(piece or drama.spread(PLATE, comm=comm).mesh)
        options = {"look_every": 10, "interleave": False, "forecast": False} | options
        self.balancer = drama.Balancer(self.piece, self.guess, comm=comm, clock=lambda: self.now, **options)

    def take(self, piece):
        self.piece, self.owners = piece, np.empty(SIDE**2, int)
        for rank, ids in enumerate(self.comm.allgather(piece.element_ids)):
            self.owners[ids] = rank
        self.shared_nodes = self.comm.allreduce(piece.node_count) - len(POINTS)

    def run(self, until):
        balancer, comm = self.balancer, self.comm
        for self.step in range(self.step, until):  # noqa: B020
            load = self.load(self.step)
            times = np.array([np.bincount(self.owners, row, comm.size) for row in load]) / self.speeds(self.step)
            times = (
                (times + self.halo_work * self.shared_nodes) * self.unit * self.random.lognormal(0, 0.02, times.shape)
            )
            mine = load[:, self.piece.element_ids]
            if self.gives == "weights":
                balancer.count(weights=dict(zip(self.phases, mine, strict=True)))
            elif self.gives == "signals":
                balancer.count(signals={"id": self.piece.element_ids % 7, "strain": np.log(mine[0])})
            for phase, row, costs in zip(self.phases, times, mine, strict=True):
                with balancer.compute(phase):
                    for first in range(0, len(costs), 10) if self.gives == "batches" else ():
                        with balancer.compute(phase, elements=slice(first, first + 10)):
                            self.now += row[comm.rank] * costs[first : first + 10].sum() / costs.sum()
                    self.now += 0 if self.gives == "batches" else row[comm.rank]
                with balancer.wait(phase):
                    self.now += row.max() - row[comm.rank]
            self.seconds.append(times.max(axis=1).sum())
            if balancer.step():
                with balancer.rebalance(self.piece) as result:
                    self.take(result.mesh)
                    self.now += self.cost
                self.rebalances.append(self.step + 1)
        self.step = until
        return self

    def imbalance(self):
        load, speeds = self.load(self.step), np.ones((len(self.phases), self.comm.size)) * self.speeds(self.step)
        times = np.array([np.bincount(self.owners, row, self.comm.size) for row in load]) / speeds
        return times.max(axis=1).sum() / (load.sum(axis=1) / speeds.sum(axis=1)).sum()

    def misplaced(self):
        """The share of the first phase's work that the estimate puts on the wrong elements."""
        true = self.load(self.step)[0] * self.unit
        wrong = np.abs(self.balancer.estimate()[self.phases[0]] - true[self.piece.element_ids]).sum()
        return self.comm.allreduce(wrong) / 2 / true.sum()


def records(folder, kind):
    return [each for each in read_log(folder / "run.jsonl").records if isinstance(each, kind)]


@on_ranks(3)
def check_a_hot_spot_is_found_from_whatever_the_solver_gives(comm):
    load = spot()
    for gives, most_misplaced in (("weights", 0.01), ("signals", 0.03), ("batches", 0.1), (None, 0.22)):
        with shared_folder(comm) as folder:
            solver = Solver(comm, lambda step: load, gives, total_steps=2000, log=folder / "run.jsonl").run(200)
            speed = solver.balancer.calibrate().costs.speed
            estimate, decisions = records(folder, Estimate)[-1], records(folder, Decision)
        assert solver.imbalance() < 1.06 and solver.misplaced() < most_misplaced, (gives, solver.misplaced())
        assert np.ndim(speed) == 0 and solver.piece.blocks[0].weights is None
        assert estimate.sources == [["types", *filter(None, [gives])]]
        assert list(estimate.signals[0]) == ["strain"] * (gives == "signals")
        assert (estimate.unexplained[0] > 0.1 * solver.seconds[-1]) == (gives is None)
        assert [each.step for each in decisions] == list(range(10, 201, 10))
        assert [each.step for each in decisions if each.due] == solver.rebalances
        assert all(each.reason in REASONS and (each.saving > each.cost or not each.due) for each in decisions)


@on_ranks(3)
def check_a_rank_that_slows_down_and_recovers_is_followed(comm):
    def speeds(step):
        return [1, 0.6 if 200 <= step < 400 else 1, 1]

    with shared_folder(comm) as folder:
        solver = Solver(comm, lambda step: EVEN, speeds=speeds, total_steps=5000, log=folder / "run.jsonl")
        assert solver.run(390).imbalance() < 1.05 and solver.run(600).imbalance() < 1.05
        comm.Barrier()
        slow, recovered = records(folder, Speed)
    assert (slow.rank, slow.since, recovered.rank, recovered.since) == (1, 200, 1, 400)
    assert [*slow.relative, *recovered.relative] == pytest.approx([0.6, 1], rel=0.05) and solver.misplaced() < 0.03


@on_ranks(2)
def check_a_rank_that_is_fast_in_one_phase_gets_more_of_that(comm):
    upper = PLATE.centres()[:, 1] > SIDE / 2
    load = np.array([upper, ~upper], float)
    solver = Solver(comm, lambda step: load, "weights", ("flow", "heat"), lambda step: [[8, 1], [1, 1]])
    assert solver.run(150).imbalance() < 1.07
    speeds = solver.balancer.calibrate().costs.phase_speeds(2)
    assert speeds[:, 0] / speeds[:, 1] == pytest.approx([8, 1], rel=0.05)


@on_ranks(2)
def check_a_load_that_cannot_be_foreseen_is_not_chased_but_may_be_interleaved(comm):
    spots = [spot(centre, radius=6) for centre in np.random.default_rng(1).uniform(4, 26, (60, 2))]
    kept = sum(10 * UNIT * np.add.reduceat(each[0], [0, SIDE**2 // 2]).max() for each in spots)
    for interleave, most in ((False, 1.04), (True, 0.95)):
        solver = Solver(comm, lambda step: spots[step // 10], "weights", total_steps=600, interleave=interleave)
        assert solver.run(600).now < most * kept, (interleave, solver.now / kept, solver.rebalances)


@on_ranks(2)
def check_a_halo_that_slows_the_solver_itself_is_given_up(comm):
    load = spot()
    solver = Solver(comm, lambda step: load, "weights", total_steps=3000, interleave=True)
    solver.halo_work, compact = 1.0, solver.shared_nodes
    interleaved = solver.run(10).shared_nodes
    assert interleaved > 5 * compact and solver.run(120).shared_nodes < interleaved / 2


@on_ranks(2)
def check_a_few_long_steps_are_rebalanced_early(comm):
    load = spot()
    solver = Solver(comm, lambda step: load, "weights", unit=0.1, look_every=1, total_steps=30)
    assert solver.run(30).rebalances[0] <= 4 and solver.imbalance() < 1.04


@on_ranks(3)
def check_the_first_check_comes_early_only_by_default_and_after_a_lasting_gross_imbalance(comm):
    gross, mild = spot(), spot(factor=2)
    loads = (lambda step: gross), (lambda step: mild), (lambda step: spot(factor=60) if step == 2 else mild)
    firsts = [Solver(comm, load, look_every=CHECK_EVERY, total_steps=5000).run(40).rebalances[0] for load in loads]
    firsts.append(Solver(comm, loads[0], look_every=20, total_steps=5000).run(40).rebalances[0])
    assert firsts[0] == 5 and min(firsts[1:]) >= 20


@on_ranks(2)
def check_waiting_inside_a_solve_is_not_counted_as_computing(comm):
    """Once it follows an uneven phase, and once only the weights can show that the solve itself is uneven."""
    mine = 3.0 if comm.rank else 1.0
    for weights, material, solve in ((None, mine, 4 - mine), ({"solve": mine}, 1, 3)):
        with shared_folder(comm) as folder:
            solver = Solver(comm, None, phases=("material", "solve"), log=folder / "run.jsonl")
            solver.balancer.count(weights=weights)
            for _ in range(10):
                for phase, seconds in (("material", material), ("solve", solve)):
                    with solver.balancer.compute(phase):
                        solver.now += seconds
                solver.balancer.step()
            solver.balancer.calibrate()
            steps = merged(read_log(folder / "run.jsonl").stretches)
        assert steps.wait.sum(axis=0) == pytest.approx([2, 0]) and steps.seconds == pytest.approx(4)


@on_ranks(3)
def check_a_restart_goes_back_to_the_last_complete_save_and_keeps_the_estimate(comm):
    load = spot()

    def restored(folder, team=comm):
        solver = Solver(team, lambda step: load)  # on strips, which are not the pieces that were saved
        return solver.balancer.restore(folder), solver.misplaced()

    def without(folder, *names):
        if comm.rank == 0:
            shutil.rmtree(folder / "killed", ignore_errors=True)
            shutil.copytree(folder / "saved", folder / "killed", ignore=shutil.ignore_patterns(*names))
        comm.Barrier()
        return folder / "killed"

    with shared_folder(comm) as folder:
        solver = Solver(comm, lambda step: load, "batches").run(40)
        solver.balancer.save(folder / "saved")
        first = solver.misplaced()
        assert restored(without(folder, "balancer.2.npz"))[0] == 40
        solver.run(80).balancer.save(folder / "saved")
        assert restored(folder / "saved") == pytest.approx((80, solver.misplaced()), abs=0.003) and first < 0.12
        assert restored(without(folder, "balancer.1.npz")) == pytest.approx((40, first), abs=0.003)
        assert restored(without(folder, "balancer.0.npz"))[0] == 40
        # A save after such a kill must keep the complete one, not the torn one.
        solver.run(90).balancer.save(folder / "killed")
        if comm.rank == 2:
            (folder / "killed" / "balancer.2.npz").unlink()
        comm.Barrier()
        assert restored(folder / "killed")[0] == 40
        fewer = comm.Split(comm.rank // 2)
        assert restored(folder / "saved", fewer) == pytest.approx((80, restored(folder / "saved")[1]), abs=0.003)
        with raises_everywhere(comm, "balancer.0.npz", FileNotFoundError):
            restored(folder)


@on_ranks(2)
def check_the_history_of_a_run_partitions_the_next(comm):
    spots = [spot((x, 8)) for x in np.linspace(3, 27, 16)]
    with shared_folder(comm) as folder:
        if comm.rank == 0:
            (folder / "load-000999.vtu").write_text("of an earlier run")
        solver = Solver(comm, lambda step: spots[step // 10], "weights", total_steps=160, history=folder).run(160)
        states = [drama.read(path) for path in sorted(folder.glob("load-*.vtu"))]
    assert len(states) == 16
    assert states[9].blocks[0].weights["fe"] == pytest.approx(spots[9][0], rel=0.05)
    owners = drama.partition(PLATE, solver.guess, 4, steps=160, forecast=states).elements
    assert np.mean([np.bincount(owners, each[0]).max() * 4 / each.sum() for each in spots]) < 1.08


@on_ranks(2)
def check_a_piece_keeps_its_own_weights_and_counted_ones_replace_them(comm):
    solver = Solver(comm, lambda step: EVEN, phases=("fe", "heat"))
    (old,), balancer = solver.piece.blocks, solver.balancer
    block = drama.Elements("quad", old.nodes, ids=old.ids, weights={"heat": old.ids + 1})
    piece = drama.Mesh(solver.piece.points, [block], node_ids=solver.piece.node_ids)
    balancer.count(piece, weights={"fe": 1 + 3 * (old.ids < 100)})
    with balancer.rebalance(piece) as result:
        (new,) = result.mesh.blocks
    assert result.moved > 0 and list(new.weights) == ["heat"] and (new.weights["heat"] == new.ids + 1).all()
    assert balancer.estimate()["fe"] == pytest.approx(UNIT * (1 + 3 * (new.ids < 100)))
    balancer.count(weights=2)
    assert balancer.estimate()["heat"] == pytest.approx(2 * UNIT)
    balancer.count(result.mesh)
    assert balancer.estimate()["heat"] == pytest.approx(UNIT * (new.ids + 1))


@on_ranks(3)
def check_ranks_may_give_different_things_or_hold_nothing(comm):
    piece = drama.spread(PLATE, drama.Partition(np.arange(SIDE**2) % 2, None, 2), comm=comm).mesh
    with shared_folder(comm) as folder:
        gives = ["signals", "batches", "weights"][comm.rank]
        solver = Solver(comm, lambda step: EVEN, gives, piece=piece, forecast=True, log=folder / "run.jsonl")
        assert solver.run(80).imbalance() < 1.05
        solver.balancer.calibrate()
        assert not [note for note in records(folder, Note) if "explains" in note.text or "forecast" in note.text]


@on_ranks(3)
def check_no_mixture_of_odd_input_breaks_the_estimate_or_loses_an_element(comm):
    """Each rank gives what it likes: idle phases, weights of any size, constant signals, and eroding pieces."""
    for seed in range(2):
        common, mine = np.random.default_rng(seed), np.random.default_rng([seed, comm.rank])
        solver = Solver(comm, None, phases=("fe", "heat"), look_every=[1, 5][seed % 2], forecast=True)
        balancer, piece = solver.balancer, solver.piece
        with np.errstate(divide="raise", invalid="raise", over="raise"):
            for step in range(40):
                count, size = piece.element_count, 10.0 ** mine.choice([-30, 0, 0, 0, 12])
                if mine.random() < 0.1:
                    left = piece.blocks[0].take(np.flatnonzero(mine.random(count) < mine.choice([0, 0.9, 0.9, 0.9])))
                    piece = drama.Mesh(piece.points, [left], node_ids=piece.node_ids, node_owners=piece.node_owners)
                    balancer.count(piece)
                elif mine.random() < 0.2:
                    balancer.count(weights={"fe": size * mine.integers(0, 2) * mine.random(count)})
                elif mine.random() < 0.3:
                    balancer.count(
                        signals={"ab"[mine.integers(2)]: size * mine.integers(0, 2) * mine.normal(size=count)}
                    )
                for phase in solver.phases[: 1 + (step > 20)]:
                    batch = [None, slice(0, 40), slice(20, None), np.arange(piece.element_count) % 3 == 0]
                    with balancer.compute(phase, batch[mine.integers(4 if piece.element_count > 20 else 2)]):
                        solver.now += mine.choice([0, 1e-9, 1, 1]) * mine.random()
                if balancer.step() | (common.random() < 0.05):
                    before = comm.allreduce(piece.element_count)
                    with balancer.rebalance(piece) as result:
                        piece = result.mesh
                    assert comm.allreduce(piece.element_count) == before
                assert all(np.isfinite(each).all() and (each >= 0).all() for each in balancer.estimate().values())


test_on_ranks = tests_of(globals(), ranks=(2, 3))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda b: b.count(weights=np.ones(5)), "weights has length 5"),
        (lambda b: b.count(weights={"ef": 1}), "name the phase 'ef'"),
        (lambda b: b.count(weights=-EVEN[0]), "not negative"),
        (lambda b: b.count(weights=3, signals={"t": np.nan * EVEN[0]}), r"signals\['t'\]"),
        (lambda b: b.count(signals=EVEN[0]), "must be a dict"),
        (lambda b: b.count(signals={3: EVEN[0]}), "keys must be names"),
        (lambda b: b.compute("fe", elements=slice(1000, 1100)), "has 900 elements"),
        (lambda b: b.compute("fe", elements=[3, 900]), "elements"),
        (lambda b: b.add_batches("fe", [5], [2], [1.0]), "after its end"),
        (lambda b: b.add_batches("fe", [0], [2], [-1.0]), "not negative"),
        (lambda b: b.add_batches("ef", [0], [2], [1.0]), "no phase 'ef'"),
    ],
)
def test_bad_input_is_refused_and_changes_nothing(call, message):
    balancer = drama.Balancer(PLATE, drama.CostModel([drama.Phase("fe", {"quad": 1e4})]), forecast=False)
    with pytest.raises(ValueError, match=message):
        call(balancer)
    assert balancer.estimate()["fe"] == pytest.approx(UNIT)
