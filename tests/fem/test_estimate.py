import warnings

import numpy as np
import pytest

from fem_reference import FEM, MeshHead, refined
from mfs_eeg import AccuracyWarning, Coils, InputError, SphereSeries
from mfs_eeg.geometry.subdivision import spiral
from tests.support import CONDUCTIVITIES, directions

POINTS = np.linspace(0.01, 0.048, 60)[:, None] * directions(60)

pytestmark = pytest.mark.filterwarnings("ignore:Sources .* nearer to an interface")


def over_the_errors(told, field, truth):
    errors = np.linalg.norm(field - truth, axis=(0, 2)) / np.linalg.norm(truth, axis=(0, 2))
    return told / errors


@pytest.mark.parametrize("accuracy", [0.1, pytest.param(1, marks=pytest.mark.slow)])
def test_the_estimate_is_near_the_error_on_spheres(newborn, cap, newborn_series, accuracy):
    model = FEM(newborn, cap(64), accuracy=accuracy)
    told = model.source_errors(POINTS)
    ratios = over_the_errors(told, model.leadfield(POINTS), newborn_series.leadfield(POINTS))
    assert ratios.min() > 1 / 3
    assert 0.6 < np.median(ratios) < 1.7


def test_the_estimate_of_meg_is_near_its_error(newborn):
    coils, model = (
        Coils.magnetometers(0.08 * spiral(40, 0.6), directions(40)),
        FEM(newborn, accuracy=0.1),
    )
    exact = SphereSeries(newborn).meg_leadfield(coils, POINTS)
    told = model.source_errors(POINTS, coils=coils)
    assert 0.5 < np.median(over_the_errors(told, model.meg_leadfield(coils, POINTS), exact)) < 2


@pytest.mark.slow
def test_a_given_mesh_is_judged_against_its_own_limit(newborn, cap):
    mesh, tissues = FEM(newborn, accuracy=0.015).mesh, dict(enumerate(CONDUCTIVITIES))
    model = FEM(MeshHead(mesh, np.array(CONDUCTIVITIES)[mesh.labels]), cap(32))
    finest, points = FEM(MeshHead(refined(refined(mesh)), tissues), model.electrodes), 0.9 * POINTS
    told = model.source_errors(points)
    assert (
        0.7
        < np.median(over_the_errors(told, model.leadfield(points), finest.leadfield(points)))
        < 1.4
    )


def test_sources_outside_are_refused_or_masked_and_no_warning_is_given(newborn, cap):
    model, points = FEM(newborn, cap(16), accuracy=0.03), [[0, 0, 0.07], [0, 0, 0.049], [0, 0, 0]]
    with pytest.raises(InputError, match="outside the head"):
        model.source_errors(points)
    with warnings.catch_warnings(action="error", category=AccuracyWarning):
        errors = model.source_errors(points, outside="mask")
    assert np.isnan(errors[0]) and errors[1] > errors[2] > 0
    assert model.unreliable(points).tolist() == [True, errors[1] > 0.03, False]
