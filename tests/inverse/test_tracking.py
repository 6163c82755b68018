"""Samples that are tuned in step end where each would alone."""

from types import SimpleNamespace

import numpy as np
import pytest

from mfs_eeg import Dipoles, track, tune
from mfs_eeg.base.arrays import lengths
from mfs_eeg.geometry.subdivision import spiral
from mfs_eeg.inverse.optimise.tuning import Tuner
from tests.support import applied, directions

pytestmark = pytest.mark.filterwarnings("ignore::mfs_eeg.AccuracyWarning")


def test_a_long_noisy_path_with_a_flat_sample(model, newborn_series):
    angles = np.linspace(0, 5, 150)
    path = 0.03 * np.column_stack([np.cos(angles), np.sin(angles), np.full(150, 0.8)])
    data = 1e-8 * applied(newborn_series.leadfield(path), directions(150))
    data += 0.05 * data.std(axis=0) * np.random.default_rng(0).standard_normal(data.shape)
    data[:, 40] = 0
    fits = track(model, data)
    assert [len(fit.dipoles) for fit in fits] == [k != 40 for k in range(150)]
    for k in range(1, 150, 7):
        alone = tune(model, data[:, k], Dipoles(path[k], [0, 0, 1]))
        assert lengths(fits[k].dipoles.positions - alone.dipoles.positions) < 5e-5


def test_a_source_outside_the_brain_slides_along_its_surface(model, newborn_series):
    data = 1e-8 * newborn_series.leadfield([0.02, 0.01, 0.052])[:, 0]
    # Dipoles may come this near to the brain's surface, and a little nearer.
    bases = np.linalg.qr(newborn_series.leadfield(0.0497 * spiral(4000, 0.3)).swapaxes(0, 1))[0]
    best = ((bases.mT @ data) ** 2).sum(axis=1).max(axis=0) / (data**2).sum(axis=0)
    for fit, goodness in zip(track(model, data), best, strict=True):
        assert any("held at the brain's surface" in flag for flag in fit.flags)
        assert fit.goodness_of_fit >= goodness


def test_a_dipole_that_nears_the_surface_is_held_without_a_jump(model):
    tuner = Tuner(SimpleNamespace(brain=model.brain, contacts=None))
    radii = lengths(tuner.inside(np.linspace(0.049, 0.051, 201)[:, None] * [0.6, 0, 0.8]))
    assert (np.diff(radii) > -1e-12).all() and radii.max() < 0.05
