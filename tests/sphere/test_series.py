import numpy as np
import pytest

from mfs_eeg import Coils, Dipoles, Electrodes, Fontanel, Head, InputError, SphereSeries
from mfs_eeg.base.arrays import dots, lengths
from mfs_eeg.forward.biot_savart import free_space_leadfield
from mfs_eeg.forward.free_space import free_space_field
from mfs_eeg.geometry.subdivision import spiral

DIPOLE = Dipoles([0.024, -0.008, 0.029], [0.9, 0.2, 0.3])


def test_matches_the_published_analytic_potentials(shared):
    folder = shared / "data" / "openmeeg_spheres"
    head = Head.spheres([0.87, 0.92, 1.0], [1.0, 0.0125, 1.0])
    model = SphereSeries(head, Electrodes(np.loadtxt(folder / "Head3.patches")))
    exact = np.loadtxt(folder / "eeg_head3_analytic.txt")
    for row, column in zip(np.loadtxt(folder / "Head3.dip"), exact.T, strict=True):
        potentials = model.potentials(Dipoles(row[:3], row[3:]))
        np.testing.assert_allclose(potentials, column - column.mean(), rtol=0, atol=1e-10)


@pytest.mark.parametrize("radii", [[0.06], [0.01, 0.03, 0.045, 0.05, 0.06]])
def test_equal_layers_give_the_closed_form_of_one_sphere_in_every_layer(radii):
    sensors = np.vstack([0.06 * np.eye(3), -0.06 * np.eye(3), 0.06 * spiral(20)])
    points = np.vstack([np.zeros(3), 0.02 * np.eye(3), -0.047 * np.eye(3), 0.058 * spiral(5)])
    offsets = sensors[:, None] - points
    gaps = lengths(offsets)[..., None]
    tail = (sensors[:, None] * gaps + 0.06 * offsets) / (
        0.06 * gaps * (0.06 * gaps + dots(sensors[:, None], offsets)[..., None])
    )
    exact = (2 * offsets / gaps**3 + tail) / (4 * np.pi * 0.3)
    model = SphereSeries(Head.spheres(radii, [0.3] * len(radii)), Electrodes(sensors))
    np.testing.assert_allclose(model.leadfield(points), exact - exact.mean(0), rtol=1e-9, atol=1e-7)


@pytest.mark.parametrize("layer", range(3))
def test_sensitivity_is_the_central_difference(newborn, cap, layer):
    step = 1e-6 * np.eye(3)[layer]
    up, down = (
        SphereSeries(Head.spheres([0.05, 0.054, 0.06], newborn.conductivities + s), cap(32))
        for s in (step, -step)
    )
    difference = (up.potentials(DIPOLE) - down.potentials(DIPOLE)) / 2e-6
    derivative = SphereSeries(newborn, cap(32)).sensitivity(DIPOLE, newborn.names[layer])
    np.testing.assert_allclose(derivative, difference, atol=1e-6 * abs(difference).max())


def test_exact_cauchy_data_satisfy_greens_identity(newborn, cap):
    rule = newborn.brain.quadrature(0.001)
    potential, derivative = SphereSeries(newborn, cap(8)).cauchy_data(DIPOLE, rule.points)
    target = np.array([[0.02, 0.03, 0.07]])
    offsets = target - rule.points
    gaps = lengths(offsets)
    green = rule.areas @ (potential * dots(offsets, rule.normals) / gaps**3 - derivative / gaps)
    assert green / (4 * np.pi) == pytest.approx(
        free_space_field(DIPOLE, target)[0] / 0.33, rel=1e-4
    )


def test_cortical_map_recovers_exact_cauchy_data_from_a_full_cap(newborn, cap):
    model = SphereSeries(newborn, cap(400, coverage=1.0))
    cauchy = model.cortical_map(model.potentials(DIPOLE) + 7.0)
    potential, derivative = model.cauchy_data(DIPOLE, cauchy.points)
    assert np.linalg.norm(cauchy.potential - potential) < 0.05 * np.linalg.norm(potential)
    assert np.linalg.norm(cauchy.normal_derivative - derivative) < 0.1 * np.linalg.norm(derivative)


def test_radial_magnetic_field_has_no_part_from_volume_currents(newborn, cap):
    coils = Coils.magnetometers(0.08 * spiral(30), spiral(30))
    field = SphereSeries(newborn, cap(8)).meg_leadfield(coils, DIPOLE.positions)
    np.testing.assert_allclose(field, free_space_leadfield(coils, DIPOLE.positions), atol=1e-16)


def test_a_fontanel_is_refused_and_the_fem_is_named(cap):
    head = Head.spheres(
        [0.05, 0.054, 0.06], [0.33, 0.04, 0.33], fontanels=[Fontanel([0, 0, 0.054])]
    )
    with pytest.raises(InputError, match=r"fontanel.*FEM"):
        SphereSeries(head, cap(8))
