"""The manual's pictures, and the output of its commands and examples."""

import io
import os
import re
import shlex
import shutil
import warnings
from contextlib import chdir, redirect_stderr, redirect_stdout
from pathlib import Path
from tempfile import TemporaryDirectory
from textwrap import fill
from typing import Any
from unittest.mock import patch

import mne
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fem_reference import FEM
from mfs_eeg import MFS, Anatomy, Dipoles, fsaverage, localize, plot
from mfs_eeg.base.arrays import lengths
from mfs_eeg.cli import main as command
from mfs_eeg.geometry.frames import affine
from studies.common import ROOT, Options, parse_options
from studies.folded_heads import cap_on, left_cortex, subject, three_layers
from studies.heads import noisy

FLAGS = """--surfaces inner_skull.surf outer_skull.surf outer_skin.surf \\
    --trans sample_audvis_trunc-trans.fif --recording test-ave.fif.gz --condition "Right visual" \\
    --baseline -0.2 0 --tmin 0.085 --tmax 0.1 --noise-cov test-cov.fif.gz"""
COMMAND = f"localize {FLAGS} \\\n    --uncertain skull=2 -o dipoles.csv"
NEWBORN = """localize --surfaces NNscalp.stl --plates NNskull_lowpoly.STL --electrodes colin27_1020 \\
    --fit-cap --fiducials -0.095 -0.1378 0.490 -0.032 -0.190 0.487 -0.032 -0.088 0.487 \\
    --recording eeg_burst_eg.edf --tmin 20.6 --tmax 20.66 --uncertain skull -o burst.csv"""
ON_TEMPLATE = """--surfaces fsaverage --recording test-ave.fif.gz --condition "Right visual" \\
    --baseline -0.2 0 --tmin 0.085 --tmax 0.1 --noise-cov test-cov.fif.gz"""
ON_SUBJECT = """--subject sample_ecog --trans subject-trans.fif \\
    --recording subject-epo.fif --tmin 0.09 --tmax 0.11"""
WITH_TISSUES = """leadfield --subject sample_ecog --tissues --trans subject-trans.fif \\
    --electrodes subject-epo.fif --sources subject-src.fif -o subject-fwd.fif"""
WAYS_IN = "guide.md", "leadfield.md", "toolkit.md"
# An example, and the name of any marker that follows it and holds its output.
_EXAMPLE = re.compile(r"```python\n(.*?)```\n(?:\n<!-- from the studies: (\w+) -->)?", re.S)
_HAND_AREA = np.array([-0.040, -0.028, 0.052])  # This lies in MNI space, in m.


def two_dipoles(seed: int) -> Figure:
    """Find two dipoles that the FEM has simulated on the average head, in 10% noise."""
    head, cap = fsaverage()
    sources = Dipoles(
        [[-0.04, -0.02, 0.045], [0.042, -0.03, 0.02]], [[0, 2e-8, 1e-8], [1e-8, 0, 2e-8]]
    )
    data = noisy(FEM(head, cap).potentials(sources), 0.1, np.random.default_rng(seed))
    model = MFS(head, cap)
    return plot.dipole_views(model, localize(model, data))


def frames() -> Figure:
    """Draw the frames on a head's outline, seen from the right."""
    figure = Figure(figsize=(10.5, 3.9))
    head, cap = fsaverage()
    vertices, faces = head.scalp.triangulation()
    assert cap.to_head is not None
    from_scanner = affine(np.eye(3), np.array([0, -0.02, 0.02]))  # it depends on how the head lay
    drawn = {
        "Head frame\nelectrodes, coils, mne.Dipole": np.linalg.inv(cap.to_head),
        "MRI frame (surface RAS)\nsurfaces, sources, fit.dipoles": np.eye(4),
        "Scanner RAS\nNIfTI, many BIDS implants": from_scanner,
    }
    panels = figure.subplots(1, 3, gridspec_kw={"left": 0, "right": 1, "bottom": 0, "top": 0.86})
    for axes, (title, to_mri) in zip(panels, drawn.items(), strict=True):
        axes.tripcolor(*vertices[:, 1:].T, faces, facecolors=np.zeros(len(faces)), cmap="Pastel2_r")
        for name in ("nasion", "rpa"):
            axes.plot(*cap.fiducials[name][1:], "k.")
            axes.annotate(name, cap.fiducials[name][1:], (-6, -13), textcoords="offset points")
        _draw_axes(axes, to_mri)
        axes.set(title=title, aspect="equal", xlim=(-0.15, 0.16))
        axes.set_axis_off()
    for place, words in ((1 / 3, "trans\n⟶"), (2 / 3, "by the files\n⟵")):
        figure.text(place, 0.62, words, ha="center", fontsize=12)
    return figure


def _draw_axes(axes: Axes, to_mri: np.ndarray) -> None:
    origin = to_mri[1:3, 3]
    for name, direction in zip("yz", to_mri[1:3, 1:3].T, strict=True):
        tip = origin + 0.075 * direction
        axes.annotate(
            "",
            tuple(tip),
            tuple(origin),
            arrowprops={"arrowstyle": "-|>", "color": "crimson", "shrinkA": 0},
        )
        axes.annotate(name, origin + 0.085 * direction, color="crimson", ha="center", va="center")
    axes.plot(*origin, "o", color="crimson", markerfacecolor="white")
    axes.annotate("x", tuple(origin), (-13, 4), textcoords="offset points", color="crimson")


def run_examples(page: str, output: Path) -> None:
    """Run the Python examples of a page in order. Keep their pictures, and what the page quotes."""
    text = (ROOT / "docs" / page).read_text(encoding="utf-8")
    output, names = output.resolve(), dict[str, Any]()
    # An example may silence warnings or MNE's log, which must not last.
    with (
        TemporaryDirectory() as place,
        chdir(place),
        warnings.catch_warnings(),
        mne.use_log_level(None),
    ):
        for example, marker in _EXAMPLE.findall(text):
            with redirect_stdout(io.StringIO()) as said:
                exec(example, names)
            if marker:
                (output / f"{marker}.txt").write_text(said.getvalue(), encoding="utf-8")
        for picture in Path().glob("*.png"):
            shutil.copyfile(picture, output / picture.name)


def said_by(line: str, *folders: Path) -> str:
    """Run a command beside the files of some folders, and return what it prints, with its warnings."""
    said = io.StringIO()
    files = {file.name: file.resolve() for folder in folders for file in folder.iterdir()}
    with TemporaryDirectory() as place, chdir(place), warnings.catch_warnings():
        for name, file in files.items():
            Path(name).symlink_to(file)
        with redirect_stdout(said), redirect_stderr(said):
            status = command(shlex.split(line.replace("\\\n", "")))
    if status:
        raise RuntimeError(f"The manual's command failed: mfs-eeg {line}\n{said.getvalue()}")
    return said.getvalue()


def keep(path: Path, line: str, said: str) -> None:
    """Write a command with its output, whose long lines are wrapped to fit the page."""
    lines = (
        fill(one, 100, subsequent_indent="  ", break_on_hyphens=False) for one in said.splitlines()
    )
    path.write_text("\n".join([f"$ mfs-eeg {line}", *lines, ""]), encoding="utf-8")


def draw(kind: str, flags: str, path: Path, *folders: Path) -> None:
    """Make one of the pictures of `mfs-eeg plot`."""
    said_by(f"plot {kind} {flags} --overwrite -o {shlex.quote(str(path.resolve()))}", *folders)


def real_recordings(data: Path, output: Path) -> None:
    """Keep what the commands of the guide and of the page on newborns say and draw."""
    sample, on_template = data / "mne_sample", f"localize {ON_TEMPLATE} -o template.csv"
    keep(output / "real_recording.txt", COMMAND, said_by(COMMAND, sample))
    draw("scalp", ON_TEMPLATE, output / "real_recording.png", sample)
    keep(output / "template_recording.txt", on_template, said_by(on_template, sample))
    draw("slices", ON_TEMPLATE, output / "template_slices.png", sample)
    said = said_by(NEWBORN, data / "ucl_neonate", data / "users" / "preterm_eeg")
    fit = next(line for line in said.splitlines() if line.startswith("Fit:"))
    keep(output / "newborn_recording.txt", NEWBORN, f"...\n{fit}")


def simulate_subject(shared: str, folder: Path, seed: int) -> None:
    """Write 40 trials, a transform and a source space for the public FreeSurfer subject.

    The subject has no scalp EEG. The simulated skull conducts better than the commands assume.
    """
    head, cortex, rng = three_layers(shared), left_cortex(shared), np.random.default_rng(seed)
    cap, some = cap_on(head, 64), cortex.chosen(1000)
    anatomy, model = Anatomy.from_freesurfer(subject(shared)), MFS(head, cap)
    places = cortex.middle[some]
    distances = lengths(anatomy.to_mni(places) - _HAND_AREA)
    distances[np.not_equal(anatomy.labels(places), "ctx-lh-postcentral")] = np.inf
    maps = np.einsum("enk,nk->en", model.leadfield(places), cortex.normals[some])

    times = np.arange(-50, 75) / 250
    trials = np.outer(3e-8 * maps[:, distances.argmin()], np.exp(-(((times - 0.1) / 0.02) ** 2)))
    trials = trials + 2e-9 * maps @ rng.standard_normal((40, len(places), len(times)))
    trials += 1e-6 * rng.standard_normal(trials.shape)

    origin = head.brain.centre - [0, 0, 0.04]  # This is about where the head frame has its own.
    sites = dict(zip(cap.names, cap.positions - origin, strict=True))
    with mne.use_log_level("error"):
        info = mne.create_info(list(sites), 250, "eeg")
        info.set_montage(mne.channels.make_dig_montage(sites, coord_frame="head"))
        mne.EpochsArray(trials, info, tmin=times[0]).save(folder / "subject-epo.fif")
        mne.Transform("head", "mri", affine(np.eye(3), origin)).save(folder / "subject-trans.fif")
        space = mne.setup_volume_source_space(pos={"rr": places, "nn": cortex.normals[some]})
        space.save(folder / "subject-src.fif")


def subject_commands(shared: str, output: Path, seed: int) -> None:
    """Keep what the commands for a FreeSurfer subject say and draw."""
    with TemporaryDirectory() as place:
        simulate_subject(shared, Path(place), seed)
        folders, fitting = (
            (Path(place), subject(shared).parent),
            f"localize {ON_SUBJECT} -o subject.csv",
        )
        keep(output / "subject_recording.txt", fitting, said_by(fitting, *folders))
        draw("slices", ON_SUBJECT, output / "subject_slices.png", *folders)
        keep(output / "subject_leadfield.txt", WITH_TISSUES, said_by(WITH_TISSUES, *folders))


def main(options: Options) -> None:
    """Make them."""
    options.save("frames", frames())
    if options.quick:
        return
    options.save("dipoles", two_dipoles(options.seed))
    data = Path(options.shared, "data").resolve()
    # The template's labels come from the folder of fsaverage, which MNE's variable points to.
    with patch.dict(os.environ, {"SUBJECTS_DIR": str(data / "subjects")} if options.shared else {}):
        for page in WAYS_IN:
            run_examples(page, options.output)
        if options.with_data(["the manual's recordings"]):
            real_recordings(data, options.output)
            subject_commands(options.shared, options.output, options.seed)


if __name__ == "__main__":
    main(parse_options())
