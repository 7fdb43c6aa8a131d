"""The examples that need no MPI, each checked against a known solution."""

import math
import runpy
from pathlib import Path

import pytest
from scipy.optimize import brentq

EXAMPLES = Path(__file__).parents[2] / "examples"


def test_adaptive_refinement_converges_and_stays_balanced():
    rounds = list(runpy.run_path(str(EXAMPLES / "adaptive.py"))["adapt"](rounds=5))
    assert rounds[-1][1] == pytest.approx(0.2140758, abs=3e-4)  # the energy of the exact solution
    for _, _, result in rounds:
        assert result.after.real_imbalance <= 1.03 < result.before.real_imbalance
    assert sum(result.moved for _, _, result in rounds) / len(rounds) < 0.3


def test_the_casting_freezes_as_neumann_says_with_all_three_phases_balanced():
    def stefan_condition(rate):
        flux = 1 / math.erf(rate) - 0.2 / math.erfc(rate)
        return flux * math.exp(-(rate**2)) - rate * math.sqrt(math.pi)

    rate = brentq(stefan_condition, 0.01, 2)
    for time, depth, kept, result in runpy.run_path(str(EXAMPLES / "casting.py"))["freeze"](rounds=3):
        assert depth == pytest.approx(2 * rate * math.sqrt(time), rel=0.02)
        assert result.balanced
        assert result.after.cost < 0.75 * kept.cost
