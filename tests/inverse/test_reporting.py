"""What is reported is what was fitted, in the units and the frame that it claims."""

import json

import mne
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import mfs_eeg as mfs
from mfs_eeg.geometry.frames import affine, moved
from mfs_eeg.geometry.subdivision import spiral
from tests.support import CONDUCTIVITIES, RADII, errors_mm, noisy, relative

TURN = np.linspace(0, 2 * np.pi, 40)
TURNING = 1e-8 * np.array([1.2 * np.cos(TURN), np.sin(TURN), 0 * TURN])
TO_MRI = affine(Rotation.from_rotvec([0.3, -0.2, 0.1]).as_matrix(), np.array([0.01, -0.03, 0.02]))


@pytest.mark.parametrize("applied", [True, False])
def test_residual_and_goodness_are_under_the_projectors(model, field, source, applied):
    names, artefact = list(model.electrodes.names), model.electrodes.positions[:, 0] + 0.01
    values = noisy(field, 0.02, np.random.default_rng(0)) + 1e-3 * artefact
    evoked = mne.EvokedArray(values[:, None], mne.create_info(names, 500.0, "eeg"), verbose="error")
    vector = {"col_names": names, "row_names": None, "data": artefact[None], "nrow": 1, "ncol": 64}
    evoked.add_proj(mne.Projection(data=vector, desc="eyes"), verbose="error")
    fit = mfs.tune(model, evoked.apply_proj(verbose="error") if applied else evoked, source)
    assert fit.residual.std() == pytest.approx(0.02 * field.std(), rel=0.25)
    assert fit.goodness_of_fit == pytest.approx(1 - (fit.residual**2).sum() / (fit.data**2).sum())


@pytest.fixture(scope="module")
def rotating(newborn_series, source):
    clean = newborn_series.leadfield(source.positions)[:, 0] @ TURNING
    return noisy(clean, 0.03, np.random.default_rng(0))


def test_fixed_directions_for_a_rotating_dipole_are_flagged_with_their_own_loss(model, rotating):
    with pytest.warns(mfs.AccuracyWarning, match="rotating=True"):
        fit = mfs.localize(model, rotating)
    assert f"{100 * (1 - fit.goodness_of_fit):.0f}% of the data" in fit.flags[0]
    predicted = np.outer(model.potentials(fit.dipoles), fit.time_courses / fit.time_courses.max())
    assert relative(fit.data - fit.residual, predicted) < 1e-9


def test_a_rotating_dipole_is_fitted_as_such(model, rotating, source, tmp_path):
    fit = mfs.localize(model, rotating, rotating=True)
    assert fit.confident
    assert fit.goodness_of_fit > 0.99
    assert errors_mm(fit.dipoles, source) < 0.3
    assert relative(fit.moment_courses[0], TURNING) < 0.02
    peak = int(fit.peak_times[0])
    np.testing.assert_allclose(fit.dipoles.moments[0], fit.moment_courses[0, :, peak])
    mfs.write_dipoles(tmp_path / "a.json", fit)
    (stored,) = json.loads((tmp_path / "a.json").read_text())["fits"][0]["dipoles"]
    assert relative(np.transpose(stored["moment_course_Am"]), TURNING) < 0.02


@pytest.fixture(scope="module")
def info(newborn_series):
    """The cap in a head frame that differs from the spheres'."""
    cap = newborn_series.electrodes.transformed(np.linalg.inv(TO_MRI))
    places = dict(zip(cap.names, cap.positions, strict=True))
    montage = mne.channels.make_dig_montage(places, coord_frame="head")
    return mne.create_info(list(cap.names), 500.0, "eeg").set_montage(montage, verbose="error")


def test_a_transform_given_once_is_remembered(newborn, info, field, source, no_warning):
    model = mfs.MFS(newborn, mfs.read_electrodes(info, trans=TO_MRI), accuracy=0.2)
    for again in (None, TO_MRI):
        dipole = mfs.tune(model, field, source, trans=again).to_mne()
        np.testing.assert_allclose(moved(TO_MRI, dipole.pos), source.positions, atol=1e-4)
        turned = dipole.amplitude * dipole.ori @ TO_MRI[:3, :3].T
        assert relative(turned, source.moments) < 0.01


def test_a_transform_that_the_electrodes_never_got_is_named(info, field):
    head = mfs.Head.spheres(RADII, CONDUCTIVITIES, centre=np.linalg.inv(TO_MRI)[:3, 3])
    model = mfs.SphereSeries(head, mfs.read_electrodes(info))
    with pytest.warns(UserWarning, match="still in the head frame"):
        mfs.track(model, field, trans=TO_MRI)


def test_the_moving_dipole_has_mnes_confidence_limits(newborn, info, field, tmp_path):
    level, rng = 0.05 * field.std(), np.random.default_rng(0)
    values = field[:, None] + level * rng.standard_normal((64, 3))
    evoked = mne.EvokedArray(values, info, verbose="error").set_eeg_reference(projection=True)
    noise = mne.make_ad_hoc_cov(evoked.info, {"eeg": level}, verbose="error")
    centre = np.linalg.inv(TO_MRI)[:3, 3]
    sphere = mne.make_sphere_model(
        centre, 0.06, relative_radii=(5 / 6, 0.9, 1), sigmas=newborn.conductivities, verbose="error"
    )
    theirs = mne.fit_dipole(evoked, noise, sphere, verbose="error")[0]
    model = mfs.MFS(newborn, mfs.read_electrodes(info, trans=TO_MRI), accuracy=0.2)
    fits = mfs.track(model, evoked, noise_cov=noise)
    fits.to_mne().save(tmp_path / "a.dip", verbose="error")
    ours = fits.to_mne()
    np.testing.assert_array_equal(ours.nfree, theirs.nfree)
    np.testing.assert_allclose(ours.khi2, theirs.khi2, rtol=0.05)
    # MNE trusts the covariance's scale, and we take the residual's.
    scale = np.sqrt(ours.khi2 / (ours.nfree - 3))
    for key in ("depth", "long", "trans", "qlong", "qtrans"):
        np.testing.assert_allclose(ours.conf[key], scale * theirs.conf[key], rtol=0.1)
    np.testing.assert_allclose(ours.conf["vol"], scale**3 * theirs.conf["vol"], rtol=0.25)
    assert set(mne.read_dipole(tmp_path / "a.dip", verbose="error").conf) == set(theirs.conf)
    np.testing.assert_array_equal(mfs.to_mne(fits[1:]).pos, ours.pos[1:])


@pytest.mark.parametrize(("factor", "unit"), [(1e3, "mV"), (1e6, "uV"), (1e9, "nV")])
def test_values_that_are_no_volts_name_their_unit(model, field, source, factor, unit):
    with pytest.warns(UserWarning, match=f"unit='{unit}'"):
        mfs.tune(model, factor * field, source)
    fit = mfs.tune(model, factor * field, source, unit=unit)
    assert relative(fit.dipoles.moments, source.moments) < 2e-3


@pytest.mark.parametrize(
    ("factor", "options", "message"),
    [
        (1e-6, {}, "multiply them by 1e6"),
        (1, {"noise_cov": 4.0}, "microvolts squared"),
        (1, {"times": [100, 104]}, "milliseconds"),
    ],
)
def test_other_absurd_magnitudes(model, field, source, factor, options, message):
    with pytest.warns(UserWarning, match=message):
        mfs.tune(model, factor * np.outer(field, [1, 2]), source, **options)


def test_an_evoked_in_microvolts_and_milliseconds(model, info, field, source):
    evoked = mne.EvokedArray(1e6 * np.outer(field, [1, 2]), info, tmin=-200, verbose="error")
    with pytest.warns(UserWarning) as caught:
        mfs.tune(model, evoked, source)
    assert ["milliseconds" in str(w.message) for w in caught] == [True, False]
    assert "microvolts" in str(caught[1].message)


def test_wrong_objects_are_named(model, newborn, field, source):
    with pytest.raises(mfs.InputError, match="The model is a Head"):
        mfs.localize(newborn, field)
    with pytest.raises(mfs.InputError, match="initial is a ndarray"):
        mfs.tune(model, field, source.positions)
    with pytest.raises(mfs.InputError, match="Transpose"):
        mfs.localize(model, np.outer([1, 2], field))
    with pytest.raises(mfs.InputError, match="Give the fitted"):
        mfs.localize(model, field, ica=mne.preprocessing.ICA(2))


def test_cauchy_data_with_normals_of_any_length(newborn_series, source):
    points, areas = 0.05 * spiral(1000), np.full(1000, newborn_series.brain.area / 1000)
    fields = newborn_series.cauchy_data(source, points)
    with pytest.warns(UserWarning, match="lengths from 0.05 to 0.05"):
        found = mfs.fs3d(mfs.CauchyData(points, points, areas, *fields, 0.33), 1).dipoles
    assert errors_mm(found, source) < 0.1
    assert relative(found.moments, source.moments) < 0.01
    for scales, message in (
        ((1e3, 1e6), "look like millimetres"),
        ((1, 1e6), "square millimetres"),
    ):
        with pytest.warns(UserWarning, match=message):
            mfs.CauchyData(scales[0] * points, spiral(1000), scales[1] * areas, *fields, 0.33)
