"""A sample of the places where unforeseen work may turn up, and what a partition would lose if it did.

A hot spot is a ball in the graph. Each vertex has a *doubt*, which says how likely work is to turn up there. The balls
of one size hold the same share of all doubt, and a hot spot's work is spread over its ball as the doubt is.

A search on sharp balls would fit its patches to the rims of the few that were drawn, which helps with no other ball. So
it works on *tapered* ones, each of which only asks for balance on its own scale. The rim of a real hot spot is then
stood for by all the smaller sizes.
"""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from drama_py.compiled.jit import lean_kernel
from drama_py.engine.structures.graph import Graph
from drama_py.engine.tuning import Interleaving

if TYPE_CHECKING:
    from scipy.sparse import csr_array

REFERENCE_PARTS = 16  # A compact partition into so many parts loses about the whole doubt.
FEWEST_VERTICES = 3  # in the smallest ball, on average
MOST_VERTICES = 4  # in any ball, divided by what it would have if the doubt were even
LARGEST_TABLE = 1 << 22  # hot spots times parts
RIM_POWER = 1.4  # In d dimensions, smaller balls add to a rim's variance as the power 1 + 1 / d of their size.


class HotSpots(NamedTuple):
    shares: "csr_array"  # (vertices, hot spots): the share of each hot spot's work that a vertex gets
    sizes: np.ndarray  # by hot spot, its class of size
    work: np.ndarray  # by class: its likelihood times its work, as a share of the whole doubt
    variances: np.ndarray  # (classes, classes): a sharp hot spot's variance, from those of the balls of each size


def sample_hot_spots(
    graph: Graph, doubt: np.ndarray, parts: int, tuning: Interleaving, seed: int, tapered: bool
) -> HotSpots:
    """On a whole graph. The balls of each size cover it several times over."""
    from scipy.sparse import csr_array

    count, random, sums = len(doubt), np.random.default_rng(seed), np.cumsum(doubt)
    fractions = tuning.size_ratio ** -np.arange(1.0, 1 + tuning.sizes)
    # A compact part takes all of a small hot spot, and a large one covers several parts.
    compact = np.minimum(1 / fractions, REFERENCE_PARTS) / np.sqrt(1 + np.sqrt(REFERENCE_PARTS * fractions))
    work = fractions**tuning.growth
    work[-1] *= tuning.tail
    work /= (work * (compact - 1)).sum()
    smallest = max(FEWEST_VERTICES / count, tuning.cover * parts / LARGEST_TABLE)
    kept = max(int(np.count_nonzero(fractions >= smallest)), 1)
    fractions, work = fractions[:kept], np.append(work[: kept - 1], work[kept - 1 :].sum())
    balls = np.rint(tuning.cover / fractions).astype(np.intp)
    centres = np.concatenate([(np.arange(each) + random.random(each)) / each for each in balls])
    centres = np.searchsorted(sums, centres * sums[-1], side="right").clip(max=count - 1)
    sizes = np.repeat(np.arange(kept), balls)
    room = np.ceil(np.minimum(MOST_VERTICES * fractions[sizes], 1) * count).astype(np.int64)
    starts, members = np.zeros(len(sizes) + 1, np.int64), np.empty(room.sum(), np.int32)
    _grow(graph, doubt, (centres, fractions[sizes] * sums[-1], room), starts, members, np.full(count, -1, np.int32))
    members = members[: starts[-1]]
    amounts, variances = doubt[members], np.eye(kept)
    if tapered:  # The smallest stay sharp, since nothing finer stands for their rims.
        amounts *= 1 - _depths(amounts, starts) * np.repeat(sizes < kept - 1, np.diff(starts))
        variances += tuning.rim * np.triu((fractions / fractions[:, np.newaxis]) ** RIM_POWER, 1)
    shares = csr_array((_as_shares(amounts, starts), members, starts), shape=(len(sizes), count))
    return HotSpots(shares.T.tocsr(), sizes, work, variances)


def _as_shares(amounts: np.ndarray, starts: np.ndarray) -> np.ndarray:
    return amounts / np.repeat(np.add.reduceat(amounts, starts[:-1]), np.diff(starts))


def _depths(amounts: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """For each member of each ball, the share of the ball that is nearer to its centre."""
    shares = _as_shares(amounts, starts)
    return (np.cumsum(shares) - shares / 2 - np.repeat(np.arange(len(starts) - 1), np.diff(starts))).clip(0, 1)


@lean_kernel
def _grow(
    graph: Graph, doubt: np.ndarray, balls: tuple, starts: np.ndarray, members: np.ndarray, marks: np.ndarray
) -> None:
    """Breadth first from each centre, until the ball has its doubt or its number of vertices."""
    centres, wanted, room = balls
    for ball in range(len(centres)):
        head = tail = starts[ball]
        members[tail], marks[centres[ball]], held = centres[ball], ball, doubt[centres[ball]]
        tail += 1
        while head < tail and held < wanted[ball] and tail - starts[ball] < room[ball]:
            for edge in range(graph.starts[members[head]], graph.starts[members[head] + 1]):
                u = graph.neighbours[edge]
                if marks[u] != ball and held < wanted[ball] and tail - starts[ball] < room[ball]:
                    members[tail], marks[u], held = u, ball, held + doubt[u]
                    tail += 1
            head += 1
        starts[ball + 1] = tail


def expected_wait(spots: HotSpots, held: np.ndarray, shares: np.ndarray) -> float:
    """The mean time that the busiest part is late, in units of the whole doubt.

    `held` is (hot spots, parts): how much of each a part has. `shares` is what it should have.
    """
    late = (held / shares).max(axis=1) - 1
    return float((spots.work * np.bincount(spots.sizes, late) / np.bincount(spots.sizes)).sum())
