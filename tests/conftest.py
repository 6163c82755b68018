import os
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import HealthCheck, settings

from mfs_eeg import MFS, Electrodes, Head, SphereSeries
from mfs_eeg.geometry.subdivision import spiral

# Seeded examples, none kept from earlier runs, and no verdict that depends on the clock.
settings.register_profile(
    "repeatable",
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("repeatable")


def pytest_addoption(parser):
    default = os.environ.get("MFS_EEG_SHARED", Path(__file__).parents[2] / "shared")
    parser.addoption(
        "--shared", default=default, help="folder of reference results and public data"
    )


@pytest.fixture(scope="session")
def shared(request):
    folder = Path(request.config.getoption("--shared"))
    if not (folder / "data").is_dir():
        # A CI run that has lost its data would otherwise pass without the tests on real heads.
        give_up = pytest.fail if os.environ.get("CI") else pytest.skip
        give_up(f"no public data in {folder}; pass --shared")
    return folder


@pytest.fixture(scope="session")
def newborn():
    return Head.spheres([0.050, 0.054, 0.060], [0.33, 0.04, 0.33])


@pytest.fixture(scope="session")
def cap():
    """Builds caps of evenly spread electrodes over the top of a sphere."""
    return lambda count, radius=0.060, coverage=0.6: Electrodes(radius * spiral(count, coverage))


@pytest.fixture(scope="session", params=["mne_sample", "wakeman_henson"])
def reference(request, shared):
    """A real head with OpenMEEG's potentials for 200 dipoles."""
    with np.load(shared / "reference" / f"{request.param}.npz") as stored:
        case = SimpleNamespace(name=request.param, **stored)
    faces = np.broadcast_to(case.faces, (3, *case.faces.shape[-2:]))
    case.head = Head.from_surfaces(
        list(zip(case.vertices, faces, strict=True)), case.conductivities
    )
    case.electrodes = Electrodes(case.electrodes)
    return case


@pytest.fixture(scope="session")
def newborn_series(newborn, cap):
    return SphereSeries(newborn, cap(64))


@pytest.fixture(scope="session")
def newborn_mfs(newborn, cap):
    return MFS(newborn, cap(64))


@pytest.fixture(scope="session")
def reference_mfs(reference):
    return MFS(reference.head, reference.electrodes)


@pytest.fixture(scope="session")
def sample(shared):
    """MNE's sample subject: a coarse head, and a real recording with its covariance."""
    import mne

    folder = shared / "data" / "mne_sample"
    evoked = mne.read_evokeds(
        folder / "test-ave.fif.gz", "Right Auditory", baseline=(None, 0), verbose="error"
    )
    return SimpleNamespace(
        folder=folder,
        evoked=evoked,
        bem=folder / "sample-1280-1280-1280-bem.fif",
        head=Head.from_surfaces(folder / "sample-1280-1280-1280-bem.fif"),
        trans=mne.read_trans(folder / "sample_audvis_trunc-trans.fif"),
        cov=mne.read_cov(folder / "test-cov.fif.gz", verbose="error"),
    )
