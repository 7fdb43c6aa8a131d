"""One partition for a whole run: what is forecast is followed, and what is not trusted is covered by interleaving."""

import warnings

import numpy as np
import pytest
from grids import imbalance, one_phase, phase, plate

import drama_py as drama

pytestmark = pytest.mark.filterwarnings("error::drama_py.ImbalanceWarning")
SEEDS = pytest.mark.parametrize("seed", range(2))
SIDE, PARTS = 96, 8
EVEN = plate(SIDE, SIDE)
CENTRES = EVEN.centres() / SIDE
FAST, SLOW = (one_phase({"quad": 1000}, bandwidth=bandwidth) for bandwidth in (1e9, 3e7))


def spot(x, y, radius=0.2):
    return np.where(np.hypot(*(CENTRES - [x, y]).T) < radius, 4.0, 1.0)


def lost(owners, costs, loads):
    reports = [drama.evaluate(plate(SIDE, SIDE, weights=load), costs, owners) for load in loads]
    return sum(report.cost for report in reports) / sum(report.ideal for report in reports) - 1


def halo(owners):
    return drama.evaluate(EVEN, FAST, owners).halo.sum()


def dealt(patches):
    found = drama.partition(EVEN, None, patches * PARTS, effort="fast")
    return drama.Partition(found.elements % PARTS, found.nodes % PARTS, PARTS)


ANYWHERE = [spot(*place) for place in np.random.default_rng(0).uniform(0.15, 0.85, (16, 2))]
TRAVELLING = [spot(0.15 + 0.7 * time, 0.5 + 0.25 * np.sin(6 * time), 0.15) for time in np.linspace(0, 1, 17)]


@SEEDS
@pytest.mark.parametrize(("costs", "factor"), [(FAST, 1.15), (FAST.replace(bandwidth=2e8), 1.0)])
def test_without_trust_it_does_about_as_well_as_the_best_dealt_patches(costs, factor, seed):
    blind = drama.partition(EVEN, costs, PARTS, trust=0, seed=seed)
    assert imbalance(np.ones(SIDE**2), blind.elements, PARTS) <= 1.03
    assert lost(blind, costs, ANYWHERE) < factor * min(lost(dealt(each), costs, ANYWHERE) for each in (2, 8, 32, 128))


def test_patches_are_finer_the_less_is_trusted_and_the_cheaper_the_halo_is():
    halos = [halo(drama.partition(EVEN, FAST, PARTS, trust=trust)) for trust in (1, 0.9, 0)]
    assert 2 * halos[0] < halos[1] < halos[2] / 1.5
    assert halo(drama.partition(EVEN, SLOW, PARTS, trust=0)) < halos[2] / 2


@SEEDS
def test_a_free_halo_keeps_patches_small_enough_to_share_a_tiny_hot_spot(seed):
    owners = drama.partition(plate(40, 40), FAST.replace(bandwidth=1e12), PARTS, trust=0, seed=seed).elements
    blocks = owners.reshape(10, 4, 10, 4).swapaxes(1, 2).reshape(100, 16)
    assert np.mean([np.bincount(block).max() for block in blocks]) < 4.5  # An even share is 2.


@SEEDS
def test_a_learnt_forecast_says_where_untrusted_work_is_expected(seed):
    forecast, meshes = drama.Forecast(), [plate(SIDE, SIDE, weights=spot(x, 0.2, 0.1)) for x in (0.16, 0.18, 0.2)]
    for step, mesh in enumerate(meshes):
        forecast.observe(mesh, FAST, 100 * step)
    far = []
    for given in (forecast, None):
        owners = drama.partition(meshes[-1], FAST, PARTS, steps=400, forecast=given, trust=0.8, seed=seed).elements
        far.append(np.count_nonzero(np.diff(owners.reshape(SIDE, SIDE)[SIDE // 2 :, SIDE // 2 :])))
    assert far[0] < 0.7 * far[1]  # faces cut in the opposite quarter of the plate


@pytest.mark.parametrize(
    ("costs", "options"),
    [
        (FAST, {"interleave": False}),
        (FAST, {"contiguous": True}),
        (FAST, {"method": "diffusion"}),
        (FAST.replace(latency=1e-3), {}),
    ],
)
def test_parts_stay_compact_where_patches_are_forbidden_or_neighbours_are_expensive(costs, options):
    owners = drama.partition(EVEN, costs, PARTS, trust=0, **options)
    assert drama.evaluate(EVEN, costs, owners).pieces.sum() <= PARTS + 2
    assert owners.expected_loss.imbalance > 0.4


def test_trust_may_be_given_by_phase():
    costs = drama.CostModel([phase("fe", {"quad": 1000}), drama.Phase("output", {"quad": 1})])
    minor, major = (drama.partition(EVEN, costs, PARTS, trust={name: 0}) for name in ("output", "fe"))
    assert 3 * halo(minor) < halo(major)


@SEEDS
def test_patches_are_kept_while_they_suit_and_given_up_when_trust_returns(seed):
    blind = drama.partition(EVEN, FAST, PARTS, trust=0.5, seed=seed)
    assert drama.rebalance(plate(SIDE, SIDE, weights=spot(0.5, 0.5)), FAST, blind, trust=0.5, steps=100).moved < 0.35
    assert drama.rebalance(EVEN, FAST, blind).after.halo.sum() < halo(blind) / 3


def test_interleaving_keeps_constraints_and_follows_speeds():
    number = np.arange(SIDE**2)
    fixed, groups = np.where(number % 500 == 0, 3, -1), np.where(number % 500 > 495, number // 500, -1)
    speeds = np.array([1, 0, 2, 1, 1, 3])
    owners = drama.partition(
        plate(SIDE, SIDE, fixed=fixed, groups=groups), FAST.replace(speed=1e9 * speeds), 6, trust=0
    )
    assert (owners.elements[fixed >= 0] == 3).all()
    assert all(np.ptp(owners.elements[groups == group]) == 0 for group in range(groups.max()))
    assert (np.bincount(owners.elements) <= 1.03 * SIDE**2 * speeds / 8).all()
    assert lost(owners, FAST.replace(speed=1e9 * speeds), ANYWHERE) < 0.15


@SEEDS
def test_a_given_forecast_is_followed_finely_and_its_loss_is_known(seed):
    first, *later = (plate(SIDE, SIDE, weights=load) for load in TRAVELLING)
    for costs, most in ((FAST, 0.025), (SLOW, 0.45)):  # Four windows lose 0.06 on the fast network.
        owners = drama.partition(first, costs, PARTS, forecast=later, seed=seed)
        true = lost(owners, costs, TRAVELLING + TRAVELLING[1:-1])
        assert true < most and owners.expected_loss.total == pytest.approx(true, rel=1e-5)
        report = drama.evaluate(first, costs, owners)
        assert owners.expected_loss.halo == pytest.approx(report.communication.mean() / report.ideal, rel=0.02)


@SEEDS
def test_half_trust_bears_a_run_that_is_only_similar(seed):
    first, *later = (plate(SIDE, SIDE, weights=load) for load in TRAVELLING)
    similar = [spot(0.15 + 0.7 * time, 0.5 - 0.2 * np.sin(5 * time), 0.15) for time in np.linspace(0, 1, 9)]
    full, half = (drama.partition(first, FAST, PARTS, forecast=later, trust=each, seed=seed) for each in (1, 0.5))
    assert lost(half, FAST, similar) < 0.5 * lost(full, FAST, similar)


@SEEDS
def test_elements_that_will_outweigh_a_part_get_parts_to_themselves(seed):
    jet = np.ones((24, 24))
    jet[12, 6:10] = 130
    loads, costs = [np.ones(576), *[jet.ravel()] * 9], one_phase({"quad": 1e5})
    with pytest.warns(drama.ImbalanceWarning, match="the forecast has elements so heavy"):
        first, *later = (plate(24, 24, weights=load) for load in loads)
        owners = drama.partition(first, costs, PARTS, forecast=later, seed=seed)
    assert imbalance(jet, owners.elements, PARTS) < 1.25  # With an even share of the rest beside them it is 1.48.


def test_a_long_forecast_is_averaged_down():
    meshes = [plate(20, 20, weights=1 + (np.arange(400) < 3 * state)) for state in range(120)]
    owners = drama.partition(meshes[0], FAST, 4, forecast=meshes[1:])
    assert max(imbalance(mesh.blocks[0].weights, owners.elements, 4) for mesh in meshes) < 1.1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"trust": 1.5}, "trust is 1.5; it must be a number from 0 to 1"),
        ({"trust": "high"}, "trust is 'high'"),
        ({"trust": {"solve": -1}}, r"trust\['solve'\] is -1"),
        ({"trust": {"solv": 0}}, "a phase in trust is 'solv'; did you mean 'solve'"),
        ({"interleave": "no"}, "interleave is 'no'"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        drama.partition(plate(4, 4), FAST, 2, **options)


@pytest.mark.parametrize(("columns", "parts"), [(0, 3), (1, 1), (1, 4), (3, 2), (5, 40)])
def test_tiny_meshes_need_no_trust(columns, parts):
    with warnings.catch_warnings(action="ignore", category=drama.ImbalanceWarning):
        owners = drama.partition(plate(columns, columns), FAST, parts, trust=0)
    assert len(np.unique(owners.elements)) == min(columns**2, parts) and np.isfinite(owners.expected_loss).all()


def test_work_that_the_holders_of_shared_nodes_repeat_is_part_of_the_halo(tmp_path):
    repeating = drama.CostModel([phase("solve", {"quad": 1000}, shared_node_ops=3000)])
    halves = drama.Partition(np.arange(SIDE**2) // (48 * 96), np.arange(97**2) // (49 * 97), 2)
    extra = drama.evaluate(EVEN, repeating, halves).communication - drama.evaluate(EVEN, FAST, halves).communication
    assert extra[0] == pytest.approx([0, 97 * 3000 / 1e9])
    assert (
        halo(drama.partition(EVEN, repeating, PARTS, trust=0)) < halo(drama.partition(EVEN, FAST, PARTS, trust=0)) / 2
    )
    repeating.save(tmp_path / "costs.toml")
    assert drama.CostModel.load(tmp_path / "costs.toml") == repeating != FAST
    with pytest.raises(ValueError, match="no element needs its nodes"):
        drama.Phase("solve", {"quad": 1000}, shared_node_ops=1)
