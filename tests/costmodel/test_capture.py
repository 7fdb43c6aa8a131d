"""Timers, on a clock that the test moves."""

import numpy as np
import pytest

from costmodel.capture import Capture, Timings


def test_a_timer_inside_another_takes_its_time_from_it():
    now = [100.0]
    capture = Capture(["fe", "contact"], lambda: now[0])
    for scale in (1, 10):
        now[0] += 0.5
        with capture.compute("fe"):
            now[0] += 2 * scale
            with capture.communicate("fe"):
                now[0] += 3 * scale
            now[0] += 4 * scale
        with pytest.raises(ZeroDivisionError), capture.wait("contact"):
            now[0] += 7 * scale
            raise ZeroDivisionError
        capture.end_step()
        now[0] += 1000
        capture.restart_step()
    taken = [array.tolist() for array in capture.take()]
    assert taken == [[[6, 0], [60, 0]], [[3, 0], [30, 0]], [[0, 7], [0, 70]], [0.5, 0.5]]
    assert capture.take().compute.shape == (0, 2)


def test_waiting_inside_an_exchange_is_told_from_communication():
    # The slowest rank computes for 10 and an exchange takes 1. This rank is slowest, early, early at a barrier.
    timings = Timings(np.array([[10, 4, 4]]), np.array([[1, 7, 1]]), np.array([[0, 0, 6]]), np.zeros(1))
    apart = timings.with_waiting_apart(np.full((1, 3), 10))
    assert apart.communicate.tolist() == [[1, 1, 1]]
    assert apart.wait.tolist() == [[0, 6, 6]]


def test_an_unknown_phase_is_named():
    with pytest.raises(ValueError, match=r"no phase 'ef'; the phases are \['fe'\]"):
        Capture(["fe"]).compute("ef")
