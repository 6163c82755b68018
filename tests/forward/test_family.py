"""Models at other conductivities, against the series and against models solved afresh."""

import numpy as np
import pytest

from fem_reference import FEM, MeshHead
from mfs_eeg import MFS, AccuracyWarning, Coils, Dipoles, Electrodes, Head, InputError, SphereSeries
from mfs_eeg.geometry.subdivision import spiral
from studies.heads import newborn as spheres
from tests.support import CONDUCTIVITIES, RADII, lumpy, relative

CAP = Electrodes.on_sphere(24, 0.060, coverage=0.6)
POINTS = np.vstack([radius * spiral(12) for radius in (0.015, 0.035, 0.047)])


def worst(values, truth):
    return (np.linalg.norm(values - truth, axis=(0, 2)) / np.linalg.norm(truth, axis=(0, 2))).max()


@pytest.fixture(scope="module")
def model():
    return MFS(spheres(), CAP, accuracy=0.3)


@pytest.mark.parametrize("skull", [0.004, 0.0071, 0.023, 0.11, 0.3])
def test_the_stated_error_holds_against_the_series(model, skull):
    family = model.vary({"skull": (0.004, 0.3)})
    exact = SphereSeries(spheres(skull), CAP).leadfield(POINTS)
    assert worst(family({"skull": skull}).leadfield(POINTS), exact) < family.error <= 0.005


def test_a_tighter_tolerance_takes_more_solutions_and_holds():
    series = SphereSeries(spheres(), CAP)
    loose, tight = (series.vary({"skull": 8.0}, tolerance=limit) for limit in (1e-2, 1e-6))
    exact = SphereSeries(spheres(0.013), CAP).leadfield(POINTS)
    assert loose.solutions < tight.solutions
    assert worst(tight({"skull": 0.013}).leadfield(POINTS), exact) < 1e-6


def test_a_fits_gain_is_the_members_lead_field_however_many_solutions_there_are(model):
    family = model.vary({"skull": 4.0, "brain": 2.0})
    assert family.solutions > 8  # They fill more than one batch.
    gain = family.gain_and_derivatives(POINTS, np.log([0.02, 0.5]))[0]
    assert worst(gain, family({"skull": 0.02, "brain": 0.5}).leadfield(POINTS)) < 1e-6


def test_two_layers_vary_together(model):
    family = model.vary({"skull": 4.0, "brain": 2.0})
    for brain, skull in np.array([0.33, 0.04]) * [2, 4] ** np.random.default_rng(0).uniform(
        -1, 1, (4, 2)
    ):
        exact = SphereSeries(Head.spheres(RADII, [brain, skull, 0.33]), CAP).leadfield(POINTS)
        assert (
            worst(family({"skull": skull, "brain": brain}).leadfield(POINTS), exact) < family.error
        )


def test_on_any_shape_it_is_the_model_solved_afresh():
    options, points = {"accuracy": 0.2, "eta": 1.5, "max_distance": 0.02}, 0.8 * POINTS
    model = MFS(Head.from_surfaces(lumpy(), CONDUCTIVITIES), CAP, **options)
    before = model.leadfield(points)
    fresh = MFS(Head.from_surfaces(lumpy(), [0.33, 0.009, 0.33]), CAP, **options).leadfield(points)
    assert relative(model.with_conductivities({"skull": 0.009}).leadfield(points), fresh) < 1e-7
    family = model.vary({"skull": 8.0})
    assert worst(family({"skull": 0.009}).leadfield(points), fresh) < family.error
    np.testing.assert_array_equal(model.leadfield(points), before)


def test_a_member_answers_every_call_for_its_own_head(model):
    member, exact = model.vary({"skull": 8.0})({"skull": 0.01}), SphereSeries(spheres(0.01), CAP)
    dipole, coils = Dipoles(POINTS[14], [1, 2, 3]), Coils.magnetometers(0.08 * spiral(8), spiral(8))
    assert member.head.conductivities == (0.33, 0.01, 0.33)
    assert member.settings["interpolated"]["conductivities"] == {"skull": 0.01}
    for call in (
        lambda one: one.potentials(dipole),
        lambda one: one.leadfield([0, 0, 0.057]),
        lambda one: one.sensitivity(dipole, "skull"),
        lambda one: one.meg_leadfield(coils, POINTS),
    ):
        assert relative(call(member), call(exact)) < 0.01
    assert np.isnan(member.leadfield([0, 0, 0.1], outside="mask")).all()


@pytest.mark.slow
def test_the_fems_fontanel_and_a_meshs_tissue_vary():
    model, points = FEM(spheres(fontanel=0.3), CAP, accuracy=0.02), 0.7 * POINTS
    fresh = FEM(spheres(fontanel=0.12), CAP, accuracy=0.02).leadfield(points)
    family = model.vary({"fontanel": 3.0})
    assert worst(family({"fontanel": 0.12}).leadfield(points), fresh) < family.error
    assert worst(model.leadfield(points), fresh) > 3 * family.error

    def meshed(skull):
        return FEM(MeshHead(model.mesh, {0: 0.33, 1: skull, 2: 0.33}, {"skull": 1}), CAP)

    changed = meshed(0.04).with_conductivities({"skull": 0.01})
    assert relative(changed.leadfield(points), meshed(0.01).leadfield(points)) < 1e-6


def test_a_tolerance_out_of_reach_is_reported(model):
    with pytest.warns(AccuracyWarning, match="still up to"):
        SphereSeries(spheres(), CAP).vary({"skull": 8.0}, tolerance=1e-18)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda model: model.vary({"muscle": 2.0}), "muscle"),
        (lambda model: model.vary({"fontanel": 2.0}), "no fontanel"),
        (lambda model: model.vary({"skull": 0.01}), "factor above 1"),
        (lambda model: model.vary({"skull": (0.05, 0.01)}), r"\(low, high\)"),
        (lambda model: model.vary("skull"), "Name some"),
        (lambda model: model.vary({"skull": 8.0})({"skull": 0.5}), "outside the range"),
        (lambda model: model.vary({"skull": 8.0})({"scalp": 0.3}), "varies skull"),
        (lambda model: model.with_conductivities({"skull": -1}), "above zero"),
    ],
)
def test_bad_ranges_are_named(model, call, message):
    with pytest.raises(InputError, match=message):
        call(model)
