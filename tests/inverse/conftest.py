import warnings

import pytest

from mfs_eeg import MFS, Dipoles, source_grid
from tests.support import SINGLE


@pytest.fixture(scope="session")
def model(newborn, cap):
    """A quick MFS, for data that come from the series."""
    return MFS(newborn, cap(64), accuracy=0.3)


@pytest.fixture(scope="session")
def source():
    return Dipoles(SINGLE.positions, 1e-8 * SINGLE.moments)


@pytest.fixture(scope="session")
def field(newborn_series, source):
    return newborn_series.potentials(source)


@pytest.fixture(scope="session")
def background(newborn_series, field):
    """Draws (electrodes, samples) of brain and sensor noise, at a tenth of the field."""
    gain = newborn_series.leadfield(source_grid(newborn_series.brain, 0.012)).reshape(64, -1)
    gain /= (gain**2).sum(axis=1).mean() ** 0.5

    def draw(rng, samples):
        brain = gain @ rng.standard_normal((gain.shape[1], samples))
        return 0.1 * field.std() * (brain + 0.3 * rng.standard_normal((64, samples)))

    return draw


@pytest.fixture
def no_warning():
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        yield
