import numpy as np
import pytest

from mfs_eeg import (
    Coils,
    Dipoles,
    Electrodes,
    Fontanel,
    Head,
    InputError,
    fit_cap,
    mag,
    rdm,
    read_electrodes,
    source_grid,
)
from mfs_eeg.base.arrays import lengths
from mfs_eeg.geometry.frames import affine
from tests.support import CONDUCTIVITIES, RADII, balls, lumpy


@pytest.mark.parametrize(
    ("conductivities", "message"),
    [
        ([0.3, 0.3], "3 layers but 2"),
        ([0.3, 0, 0.3], "skull is 0"),
        ([-1, 0.3, 0.3], "brain is -1"),
        ([0.3, 0.3, np.nan], "scalp is nan"),
    ],
)
def test_bad_conductivities_are_refused(conductivities, message):
    with pytest.raises(InputError, match=message):
        Head.spheres(RADII, conductivities)


@pytest.mark.parametrize(
    ("radii", "message"),
    [
        (RADII[::-1], "inside out"),
        ([0.05, 0.05, 0.06], "not inside"),
        ([50, 54, 60], "metres"),
        ([0, 0.05, 0.06], "above zero"),
    ],
)
def test_bad_radii_are_refused(radii, message):
    with pytest.raises(InputError, match=message):
        Head.spheres(radii, CONDUCTIVITIES)


def test_a_callers_arrays_are_neither_changed_nor_shared():
    surfaces = balls()
    before = surfaces[0][0].copy()
    head = Head.from_surfaces(surfaces, CONDUCTIVITIES)
    np.testing.assert_array_equal(surfaces[0][0], before)
    surfaces[0][0][:] = 0
    np.testing.assert_array_equal(head.brain.nodes, before)


def test_a_fontanel_is_the_papers_gaussian_on_one_side_only():
    head = Head.spheres(RADII, CONDUCTIVITIES, fontanels=[Fontanel([0, 0, 0.06])])
    values = head.conductivity_at(np.array([[0, 0, 0.052], [0.01, 0, 0.051], [0, 0, -0.052]]), 1)
    np.testing.assert_allclose(values, [0.3, 0.04 + 0.26 / np.e, 0.04])


def test_a_fontanel_far_from_the_skull_is_refused():
    with pytest.raises(InputError, match="from the skull"):
        Head.spheres(RADII, CONDUCTIVITIES, fontanels=[Fontanel([0, 0, 54])])


def test_csf_takes_its_room_from_the_brain():
    head = Head.from_surfaces(lumpy(), CONDUCTIVITIES).with_csf(0.002)
    assert head.names == ("brain", "csf", "skull", "scalp")
    np.testing.assert_allclose(head.surfaces[1].distance(head.brain.nodes), 0.002, rtol=0.1)


def test_electrodes_near_the_scalp_are_projected_and_the_distances_reported(newborn, cap):
    placed, distances = cap(20, radius=0.063).placed_on(newborn.scalp)
    np.testing.assert_allclose(lengths(placed.positions), 0.06)
    np.testing.assert_allclose(distances, 0.003)


def test_a_cap_in_another_frame_is_refused_by_name(newborn, cap):
    with pytest.raises(InputError, match=r"E1 \(20 mm\).*head-to-MRI transform"):
        Electrodes(cap(20).positions + np.array([0, 0, 0.0205])).placed_on(newborn.scalp)


def test_a_template_is_fitted_on_request_and_never_silently(newborn):
    template = read_electrodes("easycap-M1")
    with pytest.raises(InputError, match="fit_cap"):
        template.placed_on(newborn.scalp)
    np.testing.assert_allclose(
        fit_cap(template, newborn).positions, template.positions * 0.06 / 0.095, atol=2e-4
    )


def test_fiducials_carry_a_cap_to_a_head_in_any_frame():
    turn = affine(np.array([[0.0, 0, 1], [1, 0, 0], [0, 1, 0]]), 0.3)
    template = read_electrodes("biosemi32")
    truth = template.transformed(turn @ affine(np.eye(3) * 0.06 / 0.095))
    fitted = fit_cap(template, Head.spheres([0.06], [0.3], centre=[0.3] * 3), truth.fiducials)
    assert lengths(fitted.positions - truth.positions).max() < 1e-3


def test_a_source_grid_fills_the_brain(newborn):
    points = source_grid(newborn.brain, 0.004, margin=0)
    assert len(points) * 0.004**3 == pytest.approx(4 / 3 * np.pi * 0.05**3, rel=0.03)
    with pytest.raises(InputError, match="limit"):
        source_grid(newborn.brain, 1e-5)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Electrodes([[0, 0, np.nan], [0, 1, 0]]), "NaN.*index 0"),
        (lambda: Electrodes(np.eye(3), ["a", "a", "b"]), "repeated"),
        (lambda: Electrodes(np.zeros((3, 2))), "shape"),
        (lambda: Dipoles(np.eye(3), [0, 0, 1]), "3 dipole positions but 1"),
        (lambda: Coils.magnetometers(np.eye(3), np.zeros((3, 3))), "normal is zero"),
    ],
)
def test_malformed_sensors_and_dipoles_are_refused(build, message):
    with pytest.raises(InputError, match=message):
        build()


def test_rdm_sees_shape_and_mag_sees_size_in_any_reference():
    field = np.random.default_rng(0).standard_normal((20, 3))
    np.testing.assert_allclose(rdm(3 * field + 5, field), 0, atol=1e-14)
    np.testing.assert_allclose(rdm(-field, field), 2)
    np.testing.assert_allclose(mag(3 * field + 5, field), 2)
