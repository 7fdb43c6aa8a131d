"""A forecast's memory as the plain arrays of a restart file."""

import numpy as np
import pytest

import drama_py as drama
from drama_py.mesh.box_beam import crash_costs, crushed_box_beam


@pytest.fixture(scope="module")
def learnt():
    forecast, meshes = drama.Forecast(), list(crushed_box_beam(around=24, along=96, states=5))[:4]
    for state, mesh in enumerate(meshes):
        forecast.observe(mesh, crash_costs(), 100 * state)
    return forecast, meshes[-1]


def test_a_restored_forecast_gives_the_same_partition(learnt, tmp_path):
    forecast, mesh = learnt
    np.savez(tmp_path / "forecast.npz", **forecast.to_arrays())
    with np.load(tmp_path / "forecast.npz", allow_pickle=False) as arrays:
        restored = drama.Forecast.from_arrays(arrays)
    assert repr(restored) == "Forecast(steps=[0.0, 100.0, 200.0, 300.0])"
    first, second = (
        drama.partition(mesh, crash_costs(), 4, forecast=f, steps=100, tolerance=0.1) for f in (forecast, restored)
    )
    assert (first.elements == second.elements).all()
    assert restored.trust == forecast.trust != {}
    assert repr(drama.Forecast.from_arrays(drama.Forecast().to_arrays())) == "Forecast(steps=[])"


@pytest.mark.parametrize(
    ("change", "message"),
    [({"version": 2}, "has version 2"), ({"steps": [1, 2]}, "does not fit"), ({"volume": None}, "volume is missing")],
)
def test_damaged_arrays_are_explained(learnt, change, message):
    arrays = {name: array for name, array in (learnt[0].to_arrays() | change).items() if array is not None}
    with pytest.raises(ValueError, match=message):
        drama.Forecast.from_arrays(arrays)
