import numpy as np
import pytest

from mfs_eeg import Coils, Dipoles, InputError, rdm
from mfs_eeg.base.arrays import dots, unit
from mfs_eeg.geometry.subdivision import spiral
from tests.support import DISTANT, SINGLE, directions, relative

RAY = unit(np.array([0.3, 0.4, 0.8]))


@pytest.mark.parametrize("eccentricity", [0.3, 0.9, 0.98])
def test_the_direct_form_holds_for_shallow_dipoles(newborn_mfs, newborn_series, eccentricity):
    dipole = Dipoles(0.05 * eccentricity * RAY, [0.3, -0.5, 0.4])
    field = newborn_mfs.solve(dipole)
    assert (
        relative(
            field.potential(newborn_series.electrodes.positions), newborn_series.potentials(dipole)
        )
        < 2e-3
    )
    points, potential, current = field.on_interface("brain", 0.05 * spiral(5000))
    exact, derivative = newborn_series.cauchy_data(dipole, points)
    assert relative(potential - potential.mean(), exact - exact.mean()) < 0.01
    assert relative(current, -0.33 * derivative) < 0.01


@pytest.mark.slow
def test_a_dipole_in_the_skull(newborn_mfs, newborn_series):
    dipole = Dipoles(0.052 * RAY, [0.3, -0.5, 0.4])
    potentials = newborn_mfs.solve(dipole).potential(newborn_series.electrodes.positions)
    assert relative(potentials, newborn_series.potentials(dipole)) < 5e-3


@pytest.mark.slow
def test_the_direct_form_holds_2_mm_below_a_real_skull(reference, reference_mfs):
    for index in (0, 1):
        field = reference_mfs.solve(Dipoles(reference.positions[index], reference.moments[index]))
        assert (
            rdm(field.potential(reference_mfs.electrodes.positions), reference.openmeeg[:, index])
            < 0.02
        )


def test_current_is_minus_sigma_grad_u_and_crosses_interfaces_whole(newborn_mfs):
    field, rays = newborn_mfs.solve(DISTANT), directions(30)
    points = 0.052 * rays
    gradient = np.transpose(
        [
            field.potential(points + step) - field.potential(points - step)
            for step in 1e-6 * np.eye(3)
        ]
    )
    assert relative(field.current(points), -0.04 * gradient / 2e-6) < 1e-5
    inner, outer = (
        dots(field.current(radius * rays), rays) for radius in (0.05 - 1e-7, 0.05 + 1e-7)
    )
    assert relative(inner, outer) < 0.03
    with pytest.raises(InputError, match="outside the head"):
        field.potential([0, 0, 0.1])


def test_equation_11_gives_sarvas_field(newborn_mfs, newborn_series):
    coils = Coils.magnetometers(0.08 * spiral(40), directions(40))
    exact = newborn_series.meg_leadfield(coils, SINGLE.positions)[:, 0] @ SINGLE.moments[0]
    assert relative(newborn_mfs.solve(SINGLE).magnetic(coils), exact) < 2e-3
