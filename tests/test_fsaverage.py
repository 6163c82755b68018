"""Accuracy on real anatomy, against the OpenMEEG potentials that are stored in the repository."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from fem_reference import FEM
from mfs_eeg import MFS, Head, localize
from mfs_eeg.geometry.subdivision import subdivide
from studies.fsaverage_reference import FILE, coarsened, reduced_head, stored_problem
from studies.peers import meshes
from tests.support import applied, lumpy

# A few of the dipoles at 2 mm lie in folds of the skull's base.
pytestmark = pytest.mark.filterwarnings("ignore:Sources .* may be more than 3% off")


@pytest.fixture(scope="module")
def case():
    return stored_problem(reduced_head())


@pytest.fixture(scope="module")
def mfs(case):
    return MFS(case.head, case.electrodes)


def potentials(model, case):
    return applied(model.leadfield(case.dipoles.positions), case.dipoles.moments)


def median_error_at_5mm(values, truth, case):
    errors = np.linalg.norm(values - truth, axis=0) / np.linalg.norm(truth, axis=0)
    return np.median(errors[case.depths == 5])


def assert_within(model, case, bounds):
    """`bounds` maps a depth in mm to the median and worst RDM, then MAG, in percent."""
    rdms, mags = case.errors(model.leadfield(case.dipoles.positions))
    for depth, bound in bounds.items():
        chosen = case.depths == depth
        measured = [
            summary(errors[chosen]) for errors in (rdms, mags) for summary in (np.median, max)
        ]
        np.testing.assert_array_less(measured, bound, err_msg=f"at {depth} mm")


# The bounds lie about a third above the figures of docs/accuracy.md, OpenMEEG's error included.
def test_the_mfs_matches_openmeeg(case, mfs):
    bounds = {
        2: (1.5, 13, 0.6, 5.8),
        5: (1.0, 3.5, 0.22, 2.0),
        10: (0.8, 3.7, 0.2, 1.1),
        20: (0.7, 2.1, 0.15, 0.8),
    }
    assert_within(mfs, case, bounds)
    worst = case.errors(mfs.leadfield(case.dipoles.positions))[0].argmax()
    assert mfs.unreliable(case.dipoles.positions)[worst]


@pytest.mark.slow
def test_the_fem_matches_openmeeg(case):
    bounds = {
        2: (2.5, 14, 1.1, 13),
        5: (2.9, 14, 0.75, 14),
        10: (1.1, 9.2, 0.36, 9.0),
        20: (0.75, 3.4, 0.2, 2.9),
    }
    assert_within(FEM(case.head, case.electrodes), case, bounds)


def test_the_estimate_tells_the_size_of_the_difference_from_openmeeg(case, mfs):
    difference = median_error_at_5mm(potentials(mfs, case), case.truth, case)
    assert mfs.error_estimate.depth == pytest.approx(0.005, abs=0.001)
    # Lopsided, since the difference also holds OpenMEEG's error on a scalp of 9 mm triangles.
    assert 1 / 3 < mfs.error_estimate.typical / difference < 1.5


@pytest.mark.slow
def test_a_finer_mfs_nears_openmeeg_and_confirms_the_estimate(case, mfs):
    default = potentials(mfs, case)
    fine = potentials(MFS(case.head, case.electrodes, accuracy=2, ratio=0.62), case)
    before, after = (median_error_at_5mm(ours, case.truth, case) for ours in (default, fine))
    assert after < before
    assert 0.5 < mfs.error_estimate.typical / median_error_at_5mm(default, fine, case) < 2


def test_openmeegs_dipoles_are_counted_and_found(case, mfs):
    errors = []
    for index in np.flatnonzero(case.depths >= 10)[::10]:
        found = localize(mfs, 1e-8 * case.truth[:, index]).dipoles
        assert len(found) == 1
        assert np.linalg.norm(1e8 * found.moments[0] - case.dipoles.moments[index]) < 0.03
        errors.append(1e3 * cdist(found.positions, case.dipoles.positions[[index]]).item())
    assert np.median(errors) < 0.3
    assert max(errors) < 1


def test_the_stored_dipoles_lie_at_their_depths(case):
    depths = -1e3 * case.head.brain.signed_distance(case.dipoles.positions)
    np.testing.assert_allclose(depths, case.depths, rtol=0.01)


def test_a_changed_head_or_format_asks_for_a_new_reference(case, tmp_path):
    inner, (vertices, faces), scalp = meshes(case.head)
    thicker = [inner, (1.0001 * vertices, faces), scalp]
    for head in (
        Head.from_surfaces(thicker, case.head.conductivities),
        replace(case.head, conductivities=(0.3, 0.01, 0.3)),
    ):
        with pytest.raises(ValueError, match=r"another head.*--recompute"):
            stored_problem(head)
    with np.load(FILE) as stored:
        np.savez(tmp_path / "newer.npz", **{**stored, "format": 2})
    with pytest.raises(ValueError, match=r"format 2.*--recompute"):
        stored_problem(case.head, tmp_path / "newer.npz")


def test_coarsening_undoes_a_subdivision():
    def triangles(faces):
        return {tuple(np.roll(face, -face.argmin())) for face in faces}

    vertices, faces = lumpy(1)[0]
    kept, rebuilt = coarsened(*subdivide(vertices, faces))
    np.testing.assert_array_equal(kept, vertices)
    assert triangles(rebuilt) == triangles(faces)
