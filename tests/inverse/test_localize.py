import mne
import numpy as np
import pytest
from scipy.spatial.distance import cdist

from mfs_eeg import (
    MFS,
    AccuracyWarning,
    Dipoles,
    InputError,
    SphereSeries,
    localize,
    read_electrodes,
    track,
    tune,
)
from mfs_eeg.base.arrays import lengths
from tests.support import CLOSE, DISTANT, SINGLE, applied, errors_mm, noisy, relative

TIMES = np.arange(60) / 500


@pytest.fixture(scope="module")
def dense(newborn, cap):
    return MFS(newborn, cap(257)), SphereSeries(newborn, cap(257))


@pytest.fixture(scope="module")
def data(newborn_series):
    return noisy(newborn_series.potentials(SINGLE), 0.03, np.random.default_rng(0))


@pytest.mark.slow
@pytest.mark.parametrize(("truth", "bound_mm"), [(SINGLE, 0.21), (DISTANT, 0.31), (CLOSE, 0.52)])
def test_errors_are_near_the_cramer_rao_bound_and_ellipsoids_cover(dense, truth, bound_mm):
    model, exact = dense
    rng = np.random.default_rng(0)
    fits = [localize(model, noisy(exact.potentials(truth), 0.05, rng)) for _ in range(30)]
    right = [fit for fit in fits if len(fit.dipoles) == len(truth)]
    assert len(right) >= 27
    assert np.sqrt(np.mean([errors_mm(fit.dipoles, truth) ** 2 for fit in right])) <= 1.3 * bound_mm
    covered = [
        any(map(region.contains, truth.positions)) for fit in right for region in fit.ellipsoids
    ]
    assert np.mean(covered) >= 0.9


@pytest.mark.slow
def test_ellipsoids_cover_95_percent(newborn_mfs, newborn_series):
    rng, values = np.random.default_rng(1), newborn_series.potentials(SINGLE)
    fits = [tune(newborn_mfs, noisy(values, 0.05, rng), SINGLE) for _ in range(400)]
    assert (
        0.92 <= np.mean([fit.ellipsoids[0].contains(SINGLE.positions[0]) for fit in fits]) <= 0.98
    )


@pytest.mark.parametrize(("count", "paper_mm"), [(33, (6.4, 6.8, 11.0)), (61, (2.6, 3.9, 5.7))])
@pytest.mark.slow
def test_sparse_caps_beat_the_papers_table(newborn, cap, count, paper_mm):
    model, rng = MFS(newborn, cap(count), accuracy=0.5), np.random.default_rng(0)
    values = SphereSeries(newborn, cap(count)).potentials(SINGLE)
    for noise, bound in zip((0, 0.05, 0.2), paper_mm, strict=True):
        assert (
            np.mean(
                [
                    errors_mm(localize(model, noisy(values, noise, rng)).dipoles, SINGLE)
                    for _ in range(4)
                ]
            )
            < bound
        )


@pytest.mark.slow
def test_openmeegs_dipoles_are_found_in_real_heads(reference, reference_mfs):
    above = reference.head.scalp.project(reference.positions)[0]
    covered = cdist(above, reference.electrodes.positions).min(axis=1) < 0.025
    errors = []
    for index in np.flatnonzero(covered & (reference.depth_mm >= 10))[::2]:
        fit, truth = (
            localize(reference_mfs, reference.openmeeg[:, index]),
            Dipoles(reference.positions[index], np.ones(3)),
        )
        errors.append([errors_mm(fit.initial, truth), errors_mm(fit.dipoles, truth)])
    alone, tuned = np.median(errors, axis=0)
    assert alone <= 10
    assert tuned <= 1


@pytest.mark.slow
def test_the_cortical_map_follows_the_exact_cauchy_data(dense):
    model, exact = dense
    values = exact.potentials(SINGLE)
    rough = noisy(values, 0.05, np.random.default_rng(0))
    maps = (
        model.cortical_map(values),
        model.cortical_map(rough),
        model.cortical_map(rough, noise=0.05 * values.std()),
    )
    potential, derivative = exact.cauchy_data(SINGLE, maps[0].points)
    for cauchy, bounds in zip(maps, [(0.05, 0.125), (0.25, 0.45), (0.25, 0.45)], strict=True):
        assert relative(cauchy.potential, potential) < bounds[0]
        assert relative(cauchy.normal_derivative, derivative) < bounds[1]


def test_reference_and_scale_do_not_matter(newborn_mfs, data):
    first, second = localize(newborn_mfs, data), localize(newborn_mfs, 1e-8 * (data - data[5]))
    assert errors_mm(first.dipoles, second.dipoles).max() < 1e-3
    assert relative(1e8 * second.dipoles.moments, SINGLE.moments) < 0.05
    assert relative(first.initial.moments, SINGLE.moments) < 0.4
    np.testing.assert_allclose(
        first.residual, data - data.mean() - newborn_mfs.potentials(first.dipoles), atol=1e-6
    )


def test_channels_are_matched_by_name_and_bad_ones_left_out(newborn_mfs, data):
    order = np.random.default_rng(0).permutation(64)
    names, broken = [f"e{k + 1}" for k in order], data[order]
    assert (
        errors_mm(
            localize(newborn_mfs, broken, names=names).dipoles, localize(newborn_mfs, data).dipoles
        )
        < 1e-3
    )
    broken[3] = np.nan
    with pytest.raises(InputError, match=f"{names[3]} hold NaN"):
        localize(newborn_mfs, broken, names=names)
    fit = localize(newborn_mfs, broken, names=names, bads=[names[3]])
    assert names[3].upper() not in fit.names
    assert errors_mm(fit.dipoles, SINGLE) < 1


def test_a_covariance_discounts_noisy_channels(newborn_mfs, newborn_series):
    values = newborn_series.potentials(SINGLE)
    levels = np.where(np.arange(64) % 4, 0.01, 1.0) * values.std()
    rough = values + levels * np.random.default_rng(0).standard_normal(64)
    assert (
        errors_mm(localize(newborn_mfs, rough, noise_cov=np.diag(levels**2)).dipoles, SINGLE) < 0.5
    )


@pytest.mark.parametrize("lag", [0.0, 0.03])
def test_time_courses_of_correlated_and_independent_sources(newborn_mfs, newborn_series, lag):
    courses = np.exp(-(((TIMES - np.array([[0.04], [0.04 + lag]])) / 0.015) ** 2))
    clean = applied(newborn_series.leadfield(DISTANT.positions), DISTANT.moments) @ courses
    fit = localize(newborn_mfs, noisy(clean, 0.05, np.random.default_rng(0)), times=TIMES)
    assert errors_mm(fit.dipoles, DISTANT).max() < 1
    order = np.argsort(-fit.dipoles.positions[:, 0])
    assert relative(fit.time_courses[order], lengths(DISTANT.moments)[:, None] * courses) < 0.05
    np.testing.assert_allclose(fit.peak_times[order], [0.04, 0.04 + lag], atol=0.003)


def test_an_evoked_with_a_projector_and_a_bad_channel(newborn_mfs, newborn_series):
    names, artefact = list(newborn_mfs.electrodes.names), newborn_mfs.electrodes.positions[:, 0]
    values = 1e-8 * newborn_series.potentials(SINGLE) + 1e-3 * artefact
    values[7] = 1.0
    evoked = mne.EvokedArray(values[:, None], mne.create_info(names, 500.0, "eeg"), verbose="error")
    evoked.info["bads"] = [names[7]]
    vector = {"col_names": names, "row_names": None, "data": artefact[None], "nrow": 1, "ncol": 64}
    evoked.add_proj(mne.Projection(data=vector, desc="blink"), verbose="error")
    for version in (evoked, evoked.copy().apply_proj(verbose="error")):
        assert errors_mm(localize(newborn_mfs, version).dipoles, SINGLE) < 0.05


@pytest.mark.slow
def test_a_real_recording_agrees_with_mne(sample):
    evoked = sample.evoked.copy().pick("eeg").crop(0.094, 0.102)
    bem = mne.make_bem_solution(mne.read_bem_surfaces(sample.bem, verbose="error"), verbose="error")
    theirs = mne.fit_dipole(evoked, sample.cov, bem, sample.trans, verbose="error")[0]
    model, options = (
        MFS(sample.head, read_electrodes(evoked, trans=sample.trans)),
        {"noise_cov": sample.cov, "trans": sample.trans},
    )
    tracked = track(model, evoked, **options)
    assert (theirs.gof > 50).any()
    for index in np.flatnonzero(theirs.gof > 50):
        alone = localize(model, evoked.copy().crop(*evoked.times[[index, index]]), 1, **options)
        for ours in (alone.to_mne(), tracked[index].to_mne()):
            assert lengths(ours.pos[0] - theirs.pos[index]) < 0.005
            assert ours.ori[0] @ theirs.ori[index] > 0.98


@pytest.mark.slow
@pytest.mark.parametrize("count", [None, 1])
def test_flat_and_pure_noise_give_no_confident_dipole(newborn_mfs, count):
    rng = np.random.default_rng(0)
    for values in (
        np.zeros(64),
        np.full(64, 3e-6),
        *rng.standard_normal((6, 64)),
        rng.standard_normal((64, 40)),
    ):
        with pytest.warns(AccuracyWarning, match="doubtful"):
            assert not localize(newborn_mfs, values, count).confident


def test_a_source_in_the_scalp_leaves_a_flagged_fit_inside_the_brain(newborn_mfs, newborn_series):
    with pytest.warns(AccuracyWarning):
        fit = localize(
            newborn_mfs, newborn_series.potentials(Dipoles([0, 0.01, 0.056], [0, 1, 1])), 1
        )
    assert newborn_mfs.brain.contains(fit.dipoles.positions).all()
    assert any("surface" in flag for flag in fit.flags)


def test_a_spurious_dipole_is_flagged(newborn_mfs, data):
    with pytest.warns(AccuracyWarning, match="no more than noise"):
        localize(newborn_mfs, data, 2)


def test_bad_input_is_refused(newborn, cap, newborn_mfs):
    with pytest.raises(InputError, match=r"12 electrodes.*2 dipole"):
        localize(SphereSeries(newborn, cap(12)), np.arange(12), 2)
    with pytest.raises(InputError, match="63 rows"):
        localize(newborn_mfs, np.arange(63))
    with pytest.raises(InputError, match="positive"):
        localize(newborn_mfs, np.arange(64), noise_cov=-np.eye(64))
