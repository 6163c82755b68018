"""The noise's weights are those of the restricted likelihood, and its evidence counts the sources."""

import warnings

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter1d
from scipy.optimize import minimize
from scipy.stats import multivariate_normal

import mfs_eeg as mfs
from mfs_eeg.base.arrays import tangents, unit
from mfs_eeg.geometry.subdivision import spiral
from mfs_eeg.inverse.noise.likelihood import Residuals, best_weights
from mfs_eeg.inverse.noise.misplaced import Slopes
from mfs_eeg.inverse.optimise.tuning import Tuner
from mfs_eeg.io.recordings.matching import as_recording
from tests.support import DISTANT, errors_mm, noisy

pytestmark = pytest.mark.filterwarnings("ignore:The fit is doubtful")
NECK, PONS = [0, 0, -0.057], [0, 0.005, -0.04]


def flat(log):
    return 0.0, 0.0, 0.0


def mixture(seed, columns, weights):
    """Three components of unlike spectra, data that have them, and four fitted directions."""
    rng = np.random.default_rng(seed)
    roots = [np.eye(30), *(rng.standard_normal((2, 30, 30)) * 0.7 ** np.arange(30))]
    noise = sum(
        np.sqrt(weight) * root @ rng.standard_normal((30, columns))
        for weight, root in zip(weights, roots, strict=True)
    )
    directions = 30 * rng.standard_normal((30, 4))
    data = noise + directions @ rng.standard_normal((4, columns))
    return np.array([root @ root.T for root in roots]), Residuals(data, directions, columns)


@pytest.mark.parametrize("seed", range(4))
def test_the_evidence_is_the_highest_gaussian_density(seed):
    components, data = mixture(seed, 3, [0.1, 2.0, 0.5])

    def density(logs):
        covariance = np.tensordot(np.exp(logs), components, 1) + data.directions @ data.directions.T
        of_constant = data.residual.size * np.log(2 * np.pi) / 2
        return multivariate_normal(cov=covariance).logpdf(data.residual.T).sum() + of_constant

    weights, evidence = best_weights(components, [flat] * 3, [data], np.full(3, 1e-3))
    assert evidence == pytest.approx(density(np.log(weights)), abs=1e-4)
    assert evidence > -minimize(lambda logs: -density(logs), np.zeros(3)).fun - 0.05


@pytest.mark.parametrize("start", [1e-4, 1e3])
def test_known_weights_are_found_from_far_and_a_needless_one_vanishes(start):
    components, data = mixture(0, 2000, [0.1, 2.0, 0.0])
    weights, _ = best_weights(components, [flat] * 3, [data], np.full(3, start))
    np.testing.assert_allclose(weights, [0.1, 2.0, 0.0], rtol=0.05, atol=2e-3)


def test_the_slopes_give_what_shifted_electrodes_read(newborn, newborn_series):
    def potentials(sites):
        series = mfs.SphereSeries(newborn, mfs.Electrodes(sites))
        return series.unreferenced_leadfield([0.01, 0, 0.02])[:, 0] @ [1, 0, 1]

    sites, step = newborn_series.electrodes.positions, 1e-5
    values = potentials(sites)
    changes = [potentials(sites + step * along) - values for along in tangents(unit(sites))]
    slopes = Slopes(as_recording(newborn_series, values).channels, np.zeros(3))
    expected = np.square(changes).mean(axis=0) / step**2
    assert slopes.variances(values[:, None]).sum() == pytest.approx(expected.sum(), rel=0.15)


def test_electrodes_in_one_ring_have_slopes_too(newborn, source):
    angles = np.arange(12) / 2
    ring = mfs.Electrodes(
        0.06 * unit(np.column_stack([np.cos(angles), np.sin(angles), np.ones(12)]))
    )
    series = mfs.SphereSeries(newborn, ring)
    data = noisy(series.potentials(source), 0.02, np.random.default_rng(0))
    assert mfs.tune(series, data, source, exact=False).regions[0].contains(source.positions[0])


def test_a_widespread_response_gets_a_dipole_that_is_flagged(model):
    rng = np.random.default_rng(0)
    smooth = model.potentials(mfs.Dipoles(0.03 * spiral(40), 1e-8 * rng.standard_normal((40, 3))))
    fit = mfs.localize(model, noisy(smooth, 0.01, rng), max_dipoles=1)
    assert len(fit.dipoles) == 1 and not fit.confident


@pytest.mark.parametrize("keywords", [{}, {"exact": False}, {"uncertain": {"skull": 2.0}}])
@pytest.mark.filterwarnings("ignore:The data tell nothing")
def test_background_without_its_covariance_is_no_further_source(model, field, background, keywords):
    noises = background(np.random.default_rng(0), 4).T
    assert [len(mfs.localize(model, field + one, **keywords).dipoles) for one in noises] == [1] * 4


def test_background_on_one_side_alone_is_no_further_source(model, newborn_series, field):
    points = mfs.source_grid(model.brain, 0.012)
    gain = newborn_series.leadfield(points[points[:, 0] < -0.02]).reshape(64, -1)
    rng, counts = np.random.default_rng(0), []
    for _ in range(6):
        noise = gain @ rng.standard_normal(gain.shape[1])
        data = noisy(field + 0.1 * field.std() / noise.std() * noise, 0.03, rng)
        counts.append(len(mfs.localize(model, data, exact=False).dipoles))
    assert counts.count(1) >= 5


def test_background_alone_is_seldom_a_confident_dipole(model, source, background):
    noises = background(np.random.default_rng(0), 20).T
    assert sum(mfs.tune(model, one, source).confident for one in noises) <= 1


def test_a_moving_dipole_allows_for_background(model, field, source, background):
    fits = mfs.track(model, field[:, None] + background(np.random.default_rng(0), 96))
    assert np.mean([fit.ellipsoids[0].contains(source.positions[0]) for fit in fits]) > 0.85


def test_a_patch_is_one_source_unless_the_head_is_exact(model, newborn_series, source):
    spread = 0.008 * spiral(30) * [1, 1, 0.3]
    patch = mfs.Dipoles(source.positions + spread, source.moments + 2e-6 * spread[:, [2, 0, 1]])
    data = noisy(newborn_series.potentials(patch), 0.03, np.random.default_rng(0))
    (region,) = mfs.localize(model, data, exact=False).regions
    assert region.contains(source.positions[0])
    assert len(mfs.localize(model, data).dipoles) > 1


@pytest.mark.parametrize("exact", [True, False])
def test_a_source_a_tenth_as_strong_is_found_unless_the_tolerance_hides_it(
    model, newborn_series, exact
):
    maps = newborn_series.leadfield(DISTANT.positions) @ [1, 0, 1]
    data = noisy(maps @ ([1e-6, 1e-7] / maps.std(axis=0)), 0.01, np.random.default_rng(0))
    assert errors_mm(mfs.localize(model, data, exact=exact).dipoles, DISTANT).max() < 4
    assert len(mfs.localize(model, data, exact=exact, tolerance=0.2).dipoles) == 1


@pytest.mark.parametrize(("place", "strength"), [(NECK, 1), (NECK, 3), (PONS, 1)])
def test_current_from_the_neck_is_named_and_does_not_move_the_dipole(
    model, newborn_series, field, source, place, strength
):
    neck = newborn_series.potentials(mfs.Dipoles(place, [0.3, 0, 1]))
    data = noisy(
        field + strength * field.std() / neck.std() * neck,
        0.05 / strength,
        np.random.default_rng(0),
    )
    fit = mfs.localize(model, data, exact=False)
    assert errors_mm(fit.dipoles, source).max() < 2 and len(fit.dipoles) == 1
    assert "from the brainstem or the neck" in fit.flags[0]


def test_a_strong_source_in_the_brainstem_gets_a_dipole_beside_another(
    model, newborn_series, field
):
    low = newborn_series.potentials(mfs.Dipoles(PONS, [0.3, 0, 1]))
    data = noisy(field + 3 * field.std() / low.std() * low, 0.015, np.random.default_rng(0))
    first, second = mfs.localize(model, data, exact=False).regions
    assert first.contains(PONS) != second.contains(PONS)


def test_a_source_in_the_brainstem_is_found_if_it_is_the_only_one(model, newborn_series):
    low = mfs.Dipoles([0, 0, -0.042], [0, 3e-9, 1e-8])
    data = noisy(newborn_series.potentials(low), 0.005, np.random.default_rng(0))
    (region,) = mfs.localize(model, data, exact=False).regions
    assert region.contains(low.positions[0])


def test_samples_of_one_peak_count_as_few_maps(model, field):
    noise = gaussian_filter1d(np.random.default_rng(0).standard_normal((64, 200)), 9)
    shared, own = (
        0.05 * field.std() * one / noise.std() for one in (noise[:, 95:103], noise[:, ::25])
    )
    with pytest.warns(mfs.AccuracyWarning, match="8 maps have much the same residual"):
        few = mfs.fit_conductivity(model, field[:, None] + shared, pairs=False)
    with warnings.catch_warnings(action="error", category=mfs.AccuracyWarning):
        many = mfs.fit_conductivity(model, field[:, None] + own, pairs=False)
    few, many = (found.conductivities["skull"] for found in (few, many))
    assert few.low < 0.04 < few.high
    assert np.log(few.high / few.low) > 1.5 * np.log(many.high / many.low)


def test_the_count_stops_early_where_the_stated_noise_explains_the_residual(
    model, field, monkeypatch
):
    sizes, tuned = [], Tuner.tuned
    monkeypatch.setattr(Tuner, "tuned", lambda *given: sizes.append(len(given[1])) or tuned(*given))
    data = noisy(field, 0.6, np.random.default_rng(0))
    assert len(mfs.localize(model, data, noise_cov=(0.6 * field.std()) ** 2).dipoles) == 1
    assert max(sizes) == 2


@pytest.mark.parametrize("seed", range(3))
def test_three_sources_in_stated_noise_do_not_hide_each_other(model, newborn_series, seed):
    places, rng = 0.04 * spiral(3, 0.4), np.random.default_rng(seed)
    maps = np.einsum("enk,nk->en", newborn_series.leadfield(places), rng.standard_normal((3, 3)))
    signal = maps @ (1e-6 / maps.std(axis=0))
    fit = mfs.localize(model, noisy(signal, 0.05, rng), noise_cov=(0.05 * signal.std()) ** 2)
    assert len(fit.dipoles) == 3 and errors_mm(fit.dipoles, mfs.Dipoles(places, places)).max() < 5
