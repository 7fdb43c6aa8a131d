"""A forecast from the load's own history: fronts go on as they have, or growth in place continues.

Both are first tried on the past. Only as much of each is believed as would have been right then, and the rest of the
change is expected to go on too, somewhere near.
"""

from itertools import pairwise

import numpy as np

from drama_py.balance.forecast.fronts import edge_lengths, signed_distances, speeds, swept
from drama_py.balance.forecast.history import Memory, Snapshot
from drama_py.balance.forecast.sampling import Clusters
from drama_py.balance.model.compactness import compact_halo_share
from drama_py.balance.model.problem import ForecastWeights, Problem

# All judged by `bench-loop`.
BASELINE = 0.25  # the share of the coming steps over which speeds are best measured
THRESHOLDS = 3  # between a phase's least and greatest density
STATES = 8  # that are predicted
MOST_HASTE = 4.0  # by which a front is sped up when it explains too little of the change seen
LEAST_TRUST = 0.3
FRONTS_FIRST = 1.1  # Growth in place is only believed if it would have done so much better than the fronts.
UNTRIED_TRUST = 0.85
# The doubt is so many times the work that comes or goes, times the square of the share of its variance that the
# models missed. A front that is a little misplaced does far less harm than a patch that nobody expected.
DOUBT = 12.0
IN_PLACE_ERROR = 0.45  # that share, at least, for growth in place: it fits the last change, but soon moves on
USELESS_ERROR = 0.9  # From this share on, nothing is believed of where a model puts the change.
MOST_HARM = 0.3  # Nothing is followed once that share times the halo's share of a step reaches this.
REACH = 10.0  # edges from where the load has changed, at which the doubt has fallen to a quarter
LEAST_ANYWHERE = 0.1  # share of the doubt that is not bound to those places
WORTHWHILE = 0.01  # share of a part's work by which some region must be expected to change more than the others


def learnt_weights(
    problem: Problem, memory: Memory, steps: float, parts: int
) -> tuple[ForecastWeights | None, dict[str, float | None]]:
    """The weights, if anything is expected to change, and the trust in each phase that has changed. Collective."""
    team, states = problem.team, _choose_states(memory.snapshots, BASELINE * steps)
    if len(states) < 2:
        return None, {}
    owned = [state.load[problem.owned_nodes].T.copy() for state in states]
    changes = [[np.maximum(sign * (a - b), 0).sum(axis=1, dtype=float) for sign in (1, -1)] for a, b in pairwise(owned)]
    seen = team.sum(np.array(changes))
    if not len(phases := np.flatnonzero(seen[0].sum(axis=0))):
        return None, {}
    clusters = Clusters(problem, parts)
    past = _Past(clusters, *_densities(problem, clusters, memory, states, phases), seen[:, :, phases])
    now, ages = clusters.present(phases), np.array([states[0].step - each.step for each in states])
    times = np.arange(1, STATES + 1) * steps / STATES / ages[1]
    trust, belief = past.judge(ages[1] / (ages[2] - ages[1])) if len(states) > 2 else past.untried()
    change = (past.predict(0, now, times) * belief[:, np.newaxis, :, np.newaxis]).sum(axis=0)
    change = np.maximum(change, -now[..., np.newaxis])
    verdict = {
        memory.phases[phase]: None if np.isnan(each) else each
        for phase, each in zip(phases, trust.tolist(), strict=True)
    }
    last, sizes = past.density[:, 0] - past.density[:, 1], clusters.sizes[:, np.newaxis]
    if not len(used := np.flatnonzero(_matters(clusters, last * times[-1], now, parts))):
        return None, verdict
    phases, now, last, change = phases[used], now[:, used], last[:, used], change[:, used]
    errors = np.maximum(1 - np.nan_to_num(trust, nan=UNTRIED_TRUST) ** 2, IN_PLACE_ERROR * (belief[1] > 0))[used]
    near = _near(clusters, past.lengths, last, change)
    change *= np.maximum(1 - (errors[:, np.newaxis] / USELESS_ERROR) ** 2, 0)
    # Following a forecast lengthens the halo whether it comes true or not.
    harm = errors * compact_halo_share(problem, problem.costs, parts)
    followed = np.maximum(1 - (harm[:, np.newaxis] / MOST_HARM) ** 2, 0)
    change *= followed
    kept, added = past.blend(now, change, used, belief[0, used] > 0)
    # The load as a whole goes on growing. What the models do not place is spread near where it has changed.
    growth, predicted = team.sum((last * sizes).sum(axis=0)), team.sum((change * sizes[..., np.newaxis]).sum(axis=0))
    added += near[..., np.newaxis] * np.maximum(followed * growth[:, np.newaxis] * times - predicted, 0)
    moved = team.sum(np.abs(clusters.by_region(last)).sum(axis=0))
    seconds = DOUBT * errors**2 * moved * times.mean() / problem.costs.phase_speeds(parts).sum(axis=1)[phases]
    doubt = clusters.of_elements((_widened(clusters, near, last, times[-1]) * seconds).sum(axis=1), 0)
    return ForecastWeights(clusters.changed(phases, kept, added), doubt), verdict


def _near(clusters: Clusters, lengths: np.ndarray, last: np.ndarray, coming: np.ndarray) -> np.ndarray:
    """(clusters, phases): a density of sum one that falls off with the distance from any change. Collective."""
    team, sizes = clusters.level.team, clusters.sizes[:, np.newaxis]
    change = np.abs(last) + np.abs(coming).mean(axis=-1)
    squares, sums = team.sum(np.array([(change**2 * sizes).sum(axis=0), (change * sizes).sum(axis=0)]))
    fill = change * sums / np.maximum(squares, 1e-300)  # It is one where the change is of the typical size.
    near = 1 / (1 + (signed_distances(clusters.level, lengths, fill.astype(np.float32)).clip(0) / REACH) ** 2) ** 2
    return near / np.maximum(team.sum((near * sizes).sum(axis=0)), 1e-300)


def _widened(clusters: Clusters, near: np.ndarray, last: np.ndarray, time: float) -> np.ndarray:
    """`near`, evened out as far as the `last` change would sweep the whole mesh in the `time` to come. Collective."""
    team, sizes = clusters.level.team, clusters.sizes[:, np.newaxis]
    sums, squares = team.sum(np.array([(np.abs(last) ** power * sizes).sum(axis=0) for power in (1, 2)]))
    elements = max(team.sum(sizes.sum()), 1)
    swept = time * sums**2 / np.maximum(squares, 1e-300) / elements
    anywhere = np.maximum(swept**2 / (1 + swept**2), LEAST_ANYWHERE)
    return (1 - anywhere) * near + anywhere / elements


def _choose_states(snapshots: tuple[Snapshot, ...], baseline: float) -> list[Snapshot]:
    """The newest, one about `baseline` before it, and one as far before that, as far as there are any."""
    chosen, older = [snapshots[-1]], list(snapshots[:-1])
    while older and len(chosen) < 3:
        gaps, first = [chosen[-1].step - each.step for each in older], int(len(chosen) == 1 and len(older) > 1)
        # The oldest is kept for the trial, if that leaves any choice.
        index = min(range(first, len(older)), key=lambda each: max(gaps[each] / baseline, baseline / gaps[each]))
        chosen, older, baseline = [*chosen, older[index]], older[:index], gaps[index]
    return chosen


def _densities(
    problem: Problem, clusters: Clusters, memory: Memory, states: list[Snapshot], phases: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The (clusters, states, phases) operations an element, and the clusters' points. Collective."""
    points, volume = problem.mesh.points, np.maximum(memory.volume, np.float32(1e-6))[:, np.newaxis]
    points = (
        np.zeros((len(volume), 0))
        if points is None
        else points - problem.team.min(points[:1].min(axis=0, initial=np.inf))
    )
    columns = [state.load[:, phases] / volume for state in states]
    means = clusters.means(np.ascontiguousarray(np.concatenate([*columns, points], axis=1, dtype=np.float32)))
    density, points = np.hsplit(means, [len(states) * len(phases)])
    return density.reshape(len(means), len(states), len(phases)), points.copy()


class _Past:
    """The fronts of (clusters, states, phases) densities, newest state first. Every method is collective."""

    def __init__(self, clusters: Clusters, density: np.ndarray, points: np.ndarray, seen: np.ndarray) -> None:
        """`seen` is (pairs of states, rise or fall, phases): the operations that came and went between them."""
        self.clusters, self.density, self.seen = clusters, density, seen
        level, (count, states, phases) = clusters.level, density.shape
        real = density[clusters.sizes > 0].reshape(-1, phases).T.copy()
        greatest, negated = level.team.max(np.array([each.max(axis=1, initial=-np.inf) for each in (real, -real)]))
        self.least, self.step = -negated, ((greatest + negated) / THRESHOLDS).clip(1e-30)
        lengths, columns = edge_lengths(level, points), phases * THRESHOLDS
        self.lengths = lengths
        fill = self.fill(density).reshape(count, states * columns).astype(np.float32)
        distances = signed_distances(level, lengths, fill)
        speed = speeds(level, lengths, distances[:, columns:], distances[:, :-columns])
        self.distances, self.speed = (
            distances.reshape(count, states, columns),
            speed.reshape(count, states - 1, columns),
        )

    def fill(self, density: np.ndarray) -> np.ndarray:
        """With a further axis: how far a density has come through each layer round a threshold."""
        return ((density - self.least) / self.step)[..., np.newaxis] - np.arange(THRESHOLDS, dtype=np.float32)

    def predict(self, state: int, density: np.ndarray, times: np.ndarray) -> np.ndarray:
        """(fronts or growth in place, clusters, phases, times): the change expected in a state's `density`.

        `times` are in units of the time since the state before.
        """
        fill, clusters = self.fill(density).clip(0, 1), self.clusters
        # A front that explains less than was seen to change is cut short, as where elements have eroded behind it.
        once = self._swept(state, fill, np.ones((2, len(self.step), 1)))[..., 0]
        ratio = self.seen[state] / np.maximum(
            clusters.level.team.sum((once * clusters.sizes[:, np.newaxis]).sum(axis=1)), 1e-30
        )
        rise, fall = self._swept(state, fill, ratio.clip(1 / MOST_HASTE, MOST_HASTE)[..., np.newaxis] * times)
        last = self.density[:, state] - self.density[:, state + 1]
        return np.array([rise - fall, last[..., np.newaxis] * times])

    def _swept(self, state: int, fill: np.ndarray, paces: np.ndarray) -> np.ndarray:
        """(rise or fall, clusters, phases, times), in operations an element."""
        shares = swept(
            self.distances[:, state].copy(), self.speed[:, state].copy(), np.repeat(paces, THRESHOLDS, axis=1)
        )
        layers = np.array(shares).reshape(2, *fill.shape, paces.shape[2]) * np.array([1 - fill, fill])[..., np.newaxis]
        return sum(layers[:, :, :, each] for each in range(THRESHOLDS)) * self.step[:, np.newaxis]

    def blend(
        self, now: np.ndarray, change: np.ndarray, phases: np.ndarray, sweeps: np.ndarray
    ) -> tuple[np.ndarray, ...]:
        """The share that an element keeps and the work that it gains, for a (clusters, these phases, times) change.

        A front that `sweeps` a cluster leaves it uniform. Other changes scale or add to what each element has.
        """
        now, least, step = (each[..., np.newaxis] for each in (now, self.least[phases], self.step[phases]))
        room = np.where(change > 0, least + THRESHOLDS * step - now, now - least)
        swept_share = (np.abs(change) / np.maximum(room, 1e-30)).clip(0, 1) * sweeps[:, np.newaxis]
        kept = np.minimum(1 - swept_share, 1 + np.minimum(change, 0) / np.maximum(now, 1e-30))
        return kept, np.maximum(change + (1 - kept) * now, 0)

    def untried(self) -> tuple[np.ndarray, np.ndarray]:
        """What to believe with only two states: fronts."""
        return np.full(len(self.step), np.nan), np.array([np.ones(len(self.step)), np.zeros(len(self.step))])

    def judge(self, time: float) -> tuple[np.ndarray, np.ndarray]:
        """By phase: how well the better prediction matched the last change, and how much of each to believe."""
        tried = self.predict(1, self.density[:, 1], np.array([time]))[..., 0]
        fronts, growth, true = map(self.clusters.by_region, (*tried, self.density[:, 0] - self.density[:, 1]))
        terms = [fronts * true, growth * true, fronts**2, growth**2, true**2]
        sums = self.clusters.level.team.sum(np.array([term.sum(axis=0) for term in terms]))
        correlation = (sums[:2] / np.sqrt(np.maximum(sums[2:4] * sums[4], 1e-300))).clip(0, 1)
        better = np.arange(2)[:, np.newaxis] == (correlation[1] > FRONTS_FIRST * correlation[0])
        trust = (correlation * better).sum(axis=0)
        trust *= trust >= LEAST_TRUST
        return trust, (sums[:2] / np.maximum(sums[2:4], 1e-300)).clip(0, 1) * better * (trust > 0)


def _matters(clusters: Clusters, change: np.ndarray, density: np.ndarray, parts: int) -> np.ndarray:
    """By phase, whether the change would unbalance the parts enough to be worth a longer halo."""
    team, changes, sizes = (
        clusters.level.team,
        clusters.by_region(change),
        clusters.by_region(np.ones((len(change), 1))),
    )
    total, elements, *net = team.sum(np.array([clusters.by_region(density).sum(), sizes.sum(), *changes.sum(axis=0)]))
    uneven = team.max(np.abs(changes - sizes * np.array(net) / max(elements, 1)).max(axis=0, initial=0))
    return uneven > WORTHWHILE * total / parts
