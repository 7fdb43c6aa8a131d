"""Random numbers for kernels. The state is passed in and returned, so threads share nothing."""

import numpy as np

from drama_py.compiled.jit import step

# Quantiles of the exponential distribution: how far uphill a move may go at temperature 1.
UPHILL = (-np.log((np.arange(1024) + 0.5) / 1024)).astype(np.float32)


def derive_seed(seed: int, *purpose: int) -> int:
    """An unrelated seed for each purpose."""
    for number in (*purpose, 1):
        seed = ((seed ^ (seed >> 29)) * 0x3F58476D1CE4E5B9 + number + 0x1E3779B97F4A7C15) % (1 << 62)
    return seed


@step
def advance(state: int) -> int:
    """The next state of a linear congruential generator, which wraps round at 64 bits."""
    return state * 6364136223846793005 + 1442695040888963407


@step
def below(state: int, count: int) -> int:
    """A whole number from 0 to count - 1."""
    return (((state >> 33) & 0x7FFFFFFF) * count) >> 31


@step
def uphill(state: int) -> float:
    return UPHILL[(state >> 54) & 1023]
