"""What users wait for, timed by turns with this code and with the last release's."""

import compileall
import os
import subprocess
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

from studies.common import ROOT, Row

RELEASE = "c9984f3"
_FIRST_RUN = (
    "from mfs_eeg import MFS, fsaverage, source_grid; head, cap = fsaverage(); "
    "MFS(head, cap).leadfield(source_grid(head.brain, 0.01, margin=0.1))"
)
_PACKAGES = "mfs_eeg", "fem_reference"
_CONDITIONS = "Left Auditory", "Right Auditory", "Left visual", "Right visual"
# A small fit compiles the kernels that a lead field does not need.
_FIRST_FIT = """
import mfs_eeg as mfs
head = mfs.Head.spheres([0.08, 0.085, 0.092], [0.3, 0.006, 0.3])
model = mfs.MFS(head, mfs.Electrodes.on_sphere(32, 0.092), accuracy=0.2)
data = model.potentials(mfs.Dipoles([0.02, 0, 0.04], [0, 1e-8, 1e-8]))
mfs.localize(model, data, uncertain={"skull": 2})
"""
_LEAD_FIELD = """
import sys, timeit, numpy, mfs_eeg as mfs
case = dict(numpy.load(sys.argv[1]))
def run():
    head = mfs.Head.from_surfaces(list(zip(case["vertices"], case["faces"])), case["conductivities"])
    mfs.MFS(head, mfs.Electrodes(case["electrodes"])).leadfield(case["positions"])
print(min(timeit.repeat(run, number=1, repeat=5)))
"""


class _Version(NamedTuple):
    """The folder that holds the packages, and one of its own for their compiled kernels."""

    source: Path
    cache: Path

    def output(self, *words: str | Path) -> str:
        """Run Python in a fresh process, which imports this version, and return what it prints."""
        environment = os.environ | {"NUMBA_CACHE_DIR": str(self.cache)}
        command = [sys.executable, "-W", "ignore", *words]
        return subprocess.check_output(command, cwd=self.source, env=environment, text=True)

    def seconds(self, *words: str | Path) -> float:
        """Return how long such a process takes, from its start to its end."""
        start = time.perf_counter()
        self.output(*words)
        return time.perf_counter() - start


def compared(
    case: str, theirs: float, ours: float, aim: float | str = "", other: str = RELEASE
) -> Row:
    """Return a row of the table, with the seconds of the `other` code and the ratio that we `aim` for."""
    times = {"their seconds": theirs, "seconds": ours, "ratio": theirs / ours}
    return {"case": case, "other": other, **times, "aim": aim}


def beside_release(shared: str) -> list[Row]:
    """Time each case in both versions, if git has the release."""
    archive = subprocess.run(
        ["git", "-C", ROOT, "archive", RELEASE, *_PACKAGES], capture_output=True, check=False
    )
    if archive.returncode:
        print(f"Skipped the release: this is no clone with the commit {RELEASE}.")
        return []
    with TemporaryDirectory() as name:
        folder = Path(name)
        subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
        versions = (
            _Version(folder, folder / "their kernels"),
            _Version(ROOT, folder / "our kernels"),
        )
        for version in versions:  # Installing a package compiles its Python, but not its kernels.
            compileall.compile_dir(version.source / "mfs_eeg", quiet=1)
        return list(_rows(versions, Path(shared).resolve(), folder))


def _rows(versions: tuple[_Version, _Version], shared: Path, scratch: Path) -> Iterator[Row]:
    def timed(case: str, aim: float | str, *words: str | Path) -> Row:
        theirs, ours = (version.seconds(*words) for version in versions)
        return compared(case, theirs, ours, aim)

    yield timed("The first lead field after installing", 2, "-c", _FIRST_RUN)
    for version in versions:
        version.output("-c", _FIRST_FIT)

    reference = shared / "reference" / "mne_sample.npz"
    theirs, ours = (float(version.output("-c", _LEAD_FIELD, reference)) for version in versions)
    yield compared("The default lead field of the sample head", theirs, ours, aim=1.3)

    sample = shared / "data" / "mne_sample"
    surfaces = (sample / f"{name}.surf" for name in ("inner_skull", "outer_skull", "outer_skin"))
    recording, trans = sample / "test-ave.fif.gz", sample / "sample_audvis_trunc-trans.fif"
    common: list[str | Path] = ["--surfaces", *surfaces, "--trans", trans, "--overwrite"]
    yield timed(
        "`mfs-eeg leadfield` on a grid of 3 mm",
        "",
        *("-m", "mfs_eeg", "leadfield", *common, "--electrodes", recording),
        *("--spacing", "0.003", "-o", scratch / "gain.npz"),
    )
    for condition in _CONDITIONS:
        yield timed(
            f"The guide's command, {condition}",
            3,
            *("-m", "mfs_eeg", "localize", *common, "--recording", recording),
            *("--condition", condition, "--baseline", "-0.2", "0", "--tmin", "0.085"),
            *("--tmax", "0.1", "--noise-cov", sample / "test-cov.fif.gz"),
            *("--uncertain", "skull=2", "-o", scratch / "dipoles.csv"),
        )
