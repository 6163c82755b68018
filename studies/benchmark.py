"""Time and memory: beside MNE and the last release, and how our own costs grow.

Every measurement runs in a fresh process, so that its peak memory is its own. Our kernels are
compiled beforehand, except in the row that measures the first run.
"""

import resource
import subprocess
import sys
import tempfile
import time
from argparse import ArgumentParser
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import cache, partial
from itertools import pairwise
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import mne
import numpy as np
from scipy.signal import lfilter

import mfs_eeg
from fem_reference import FEM, Hybrid
from fem_reference.assembly import stiffness
from mfs_eeg import (
    MFS,
    Electrodes,
    Head,
    SphereSeries,
    load_model,
    localize,
    read_electrodes,
    track,
)
from mfs_eeg.base.notices import withheld
from mfs_eeg.comparison.mne_bem import MneBem, mne_bem, mne_gain
from mfs_eeg.inverse.conductivity.prior import FOR_ONE_FIT
from mfs_eeg.io.text import write_table
from studies.common import Options, Row, parse_options, poor_on_purpose, print_table
from studies.folded_heads import cap_on, left_cortex, mne_surfaces, three_layers, with_folds
from studies.heads import (
    DISTANT,
    darbas_cap,
    first_of,
    newborn,
    noisy,
    problem,
)
from studies.hybrid import setting, sources
from studies.peers import meshes
from studies.release import beside_release, compared
from studies.trials import PRIOR, draw

ON_REQUEST = ("profile",)  # The manual has no table of this.


def timed(function: Callable[[], Any]) -> tuple[float, Any]:
    """Return the seconds that a call takes, and its result."""
    start = time.perf_counter()
    result = function()
    return time.perf_counter() - start, result


def alone(function: Callable[..., Row], *arguments: Any) -> Row:
    """Measure in a fresh process."""
    with ProcessPoolExecutor(1, mp_context=get_context("spawn")) as pool:
        return pool.submit(_with_memory, function, *arguments).result()


def _with_memory(function: Callable[..., Row], *arguments: Any) -> Row:
    with poor_on_purpose():
        row = function(*arguments)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return row | {"peak GB": peak / (1e9 if sys.platform == "darwin" else 1e6)}


def forward(solver: str, shared: str) -> Row:
    """Time the way from the sample head's vertices to a lead field."""
    case = problem("mne_sample", shared, 0)
    surfaces, sigma, points = meshes(case.head), case.head.conductivities, case.dipoles.positions
    if solver == "MNE":
        seconds = timed(lambda: MneBem(case.head, case.electrodes).leadfield(points))[0]
        return {"solver": solver, "seconds": seconds}

    def solved() -> Any:
        head, accuracy = Head.from_surfaces(surfaces, sigma), 1.0 if solver == "MFS" else 0.5
        return MFS(head, case.electrodes, accuracy=accuracy).leadfield(points)

    return {"solver": solver, "seconds": np.median([timed(solved)[0] for _ in range(6)][1:])}


def growth(electrodes: int, splits: int, sources: int, shared: str) -> Row:
    """Time the sample head with more electrodes, vertices or sources."""
    from trimesh.remesh import subdivide

    case = problem("mne_sample", shared, 0)
    surfaces, scalp = [s.triangulation() for s in case.head.surfaces], case.head.scalp
    for _ in range(splits):
        surfaces = [subdivide(*surface) for surface in surfaces]
    cap = Electrodes(
        scalp.project(
            case.head.brain.centre + Electrodes.on_sphere(electrodes, 0.1, 0.6).positions
        )[0]
    )
    points = case.head.brain.centre + np.random.default_rng(0).uniform(-0.028, 0.028, (sources, 3))
    MFS(case.head, cap, accuracy=0.1).leadfield(points[:1])
    checks, head = timed(lambda: Head.from_surfaces(surfaces, case.head.conductivities))
    building, model = timed(lambda: MFS(head, cap))
    sizes = {"electrodes": electrodes, "vertices": len(surfaces[0][0]), "sources": sources}
    return sizes | {
        "checks s": checks,
        "model s": building,
        "sources s": timed(lambda: model.leadfield(points))[0],
    }


def profile(shared: str) -> Row:
    """Tell where the time of one model goes, and how fast its factorisation runs."""
    import cProfile
    import pstats

    from scipy.linalg.blas import dgemm

    from mfs_eeg.mfs.core.least_squares import BlockLeastSquares

    case = problem("mne_sample", shared, 0)
    model = MFS(case.head, case.electrodes)
    with cProfile.Profile() as profiler:
        MFS(case.head, case.electrodes)
    spent = {
        name: entry.cumtime
        for name, entry in pstats.Stats(profiler).get_stats_profile().func_profiles.items()
    }
    blocks, sizes = model._system.least_squares.blocks, [len(layer) for layer in model.centres]
    operations = sum(len(block) ** 2 * block.shape[1] for block in blocks) + sum(
        n**3 / 3 for n in sizes
    )
    operations += sum(a * b * (a + b) for a, b in pairwise(sizes))
    factoring = min(timed(lambda: BlockLeastSquares(blocks, sizes))[0] for _ in range(3))
    square = np.asfortranarray(np.random.default_rng(0).random((2000, 2000)))
    return {
        "points s": spent["_interfaces"],
        "eta s": spent["cost"],
        "matrix and factors s": spent["_of_full_rank"],
        "electrodes s": spent["fit_electrodes"],
        "jumps and estimate s": spent["_refine_for_electrodes"] - spent["fit_electrodes"],
        "factoring GFLOP/s": operations / factoring / 1e9,
        "product GFLOP/s": 16 / min(timed(lambda: dgemm(1.0, square, square))[0] for _ in range(3)),
    }


def finite_elements(accuracy: float) -> Row:
    """Time the FEM on the newborn spheres with 64 electrodes."""
    building, model = timed(lambda: FEM(newborn(), darbas_cap(64), accuracy=accuracy))
    return {
        "nodes": len(model.mesh.nodes),
        "mesh and matrix s": building,
        "assembly alone s": timed(lambda: stiffness(model.mesh, model.conductivity))[0],
        "lead field s": timed(lambda: model.leadfield(mfs_eeg.source_grid(model.brain, 0.01)))[0],
    }


def fontanels(name: str, shared: str) -> Row:
    """Time the hybrid beside the MFS of the closed head, from the head to a lead field."""
    head, cap, top = setting(name, shared, 0)
    points, closed = sources(head, top, 0), replace(head, fontanels=())
    Hybrid(head, cap, accuracy=0.1).leadfield(points)
    of_closed = timed(lambda: MFS(closed, cap).leadfield(points))[0]
    seconds = timed(lambda: Hybrid(head, cap).leadfield(points))[0]
    return {"head": name, "closed s": of_closed, "hybrid s": seconds, "ratio": seconds / of_closed}


def folded_head(solver: str, electrodes: int, shared: str) -> Row:
    """Time the way from a FreeSurfer subject's files to the lead field of 20,000 sources."""
    cortex, cap = left_cortex(shared), cap_on(three_layers(shared), electrodes)
    points, row = cortex.middle[cortex.chosen(20_000)], {"solver": solver, "electrodes": electrodes}
    if solver == "MNE":
        info = mne.create_info(list(cap.names), 1000.0, "eeg")
        places = dict(zip(cap.names, np.array(cap.positions), strict=True))
        info.set_montage(mne.channels.make_dig_montage(places, coord_frame="head"), verbose="error")

        def gain() -> Any:
            bem = mne.make_bem_solution(mne_surfaces(shared), verbose="error")
            return mne_gain(info, None, bem, points, meg=False)

        return row | {"seconds": timed(gain)[0]}

    def solved() -> Hybrid:
        model = Hybrid(with_folds(three_layers(shared), shared), cap)
        model.leadfield(points)
        return model

    with withheld():
        Hybrid(with_folds(three_layers(shared), shared), cap, accuracy=0.02)  # This compiles.
        row["seconds"], model = timed(solved)
        if electrodes > 64:
            return row
        with tempfile.TemporaryDirectory() as folder:
            model.save(path := Path(folder, "model.npz"))
            row |= {
                "file GB": path.stat().st_size / 1e9,
                "load s": timed(partial(load_model, path))[0],
            }
        return row | {
            "skull s": timed(lambda: model.vary({"skull": 8.0}, tolerance=FOR_ONE_FIT))[0]
        }


def mapping(solver: str) -> Row:
    """Time cortical mapping and localisation with 257 electrodes and 5% noise."""
    head, cap, rng = newborn(), darbas_cap(257), np.random.default_rng(0)
    model, exact = (FEM if solver == "FEM" else MFS)(head, cap), SphereSeries(head, cap)
    row = {"solver": solver} | {
        name: timed(lambda: model.cortical_map(exact.potentials(DISTANT)))[0]
        for name in ("first map s", "next map s")
    }
    if solver == "FEM":
        return row
    for name, dipoles in {"one dipole s": first_of(DISTANT), "two dipoles s": DISTANT}.items():
        samples = [noisy(exact.potentials(dipoles), 0.05, rng) for _ in range(9)]
        row[name] = np.median([timed(partial(localize, model, sample))[0] for sample in samples])
    return row


def moving_dipole(shared: str) -> Row:
    """Fit one dipole to each sample of a real recording, beside `mne.fit_dipole`."""
    mne.set_log_level("error")
    folder = Path(shared, "data", "mne_sample")
    head, trans = problem("mne_sample", shared, 0).head, folder / "sample_audvis_trunc-trans.fif"
    evoked = (
        mne.read_evokeds(folder / "test-ave.fif.gz", "Right Auditory", baseline=(None, 0))
        .pick("eeg")
        .crop(0.05, 0.15)
    )
    covariance, bem = (
        mne.read_cov(folder / "test-cov.fif.gz"),
        mne_bem(meshes(head), head.conductivities),
    )
    model = MFS(head, read_electrodes(evoked, trans=trans))
    contenders = (
        lambda data: track(model, data, noise_cov=covariance, trans=trans),
        lambda data: mne.fit_dipole(data, covariance, bem, trans)[0],
    )
    for contender in contenders:
        contender(evoked.copy().crop(0.1, 0.1))
    (ours, fits), (theirs, dipole) = (timed(partial(contender, evoked)) for contender in contenders)
    best = int(dipole.gof.argmax())
    return {
        "samples": len(fits),
        "track s": ours,
        "fit_dipole s": theirs,
        "ratio": theirs / ours,
        "best fit %": 100 * fits[best].goodness_of_fit,
        "MNE's %": dipole.gof[best],
        "apart mm": 1e3 * np.linalg.norm(fits[best].to_mne().pos[0] - dipole.pos[best]),
    }


def marked_events() -> Row:
    """Time a hundred spikes of two sources in the brain's background, on the template."""
    head, rng = mfs_eeg.fsaverage()[0], np.random.default_rng(0)
    model = MFS(head, mfs_eeg.fit_cap(read_electrodes("biosemi64"), head))
    times, onsets = np.arange(105_000) / 500, 2.0 * np.arange(1, 101)
    gain = model.leadfield(mfs_eeg.source_grid(head.brain, 0.015, margin=0.1)).reshape(64, -1)
    modes, sizes, _ = np.linalg.svd(gain, full_matrices=False)
    data = modes * sizes @ lfilter([1], [1, -0.95], rng.standard_normal((64, len(times))))
    data = 15e-6 * data / data.std() + 2e-6 * rng.standard_normal(data.shape)
    temporal = mfs_eeg.Dipoles([-0.05, -0.01, -0.01], [-5e-7, 1e-7, 0])
    frontal = mfs_eeg.Dipoles([0.035, 0.02, 0.04], [2e-7, 2e-7, 3e-7])
    for source, some in ((temporal, onsets[::2]), (frontal, onsets[1::2])):
        course = np.exp(-(((times - some[:, None]) / 0.015) ** 2)).sum(axis=0)
        data += np.outer(model.potentials(source), course)
    start = time.process_time()
    fits = mfs_eeg.localize_events(model, data, onsets, times=times)
    return {"events": len(fits), "CPU s": time.process_time() - start}


def conductivities(head: str, shared: str) -> Row:
    """Time a model whose skull may change, as multiples of a plain model's times."""
    case, rng = problem(head, shared, 0), np.random.default_rng(0)
    points, samples = (
        case.dipoles.positions,
        [draw(case, 1, 0.02, False, rng).values for _ in range(15)],
    )
    MFS(case.head, case.electrodes, accuracy=0.1).vary({"skull": 2.0})({}).leadfield(points)
    building, model = timed(lambda: MFS(case.head, case.electrodes))
    anew = building + timed(lambda: model.leadfield(points))[0]
    varying, family = timed(lambda: model.vary({"skull": 8.0}, tolerance=FOR_ONE_FIT))
    changing = min(timed(lambda: family({"skull": 0.01}).leadfield(points))[0] for _ in range(3))
    plain, uncertain = (
        np.median(
            [timed(partial(localize, model, sample, uncertain=prior))[0] for sample in samples]
        )
        for prior in (None, PRIOR)
    )
    return {
        "head": head,
        "plain model s": building,
        "with vary, times that": (building + varying) / building,
        "new lead field, times faster": anew / changing,
        "plain fit s": plain,
        "uncertain fit, times that": uncertain / plain,
    }


def beside_mne(peers: list[Row], track: Row) -> list[Row]:
    """Return the rows of the release's table in which MNE takes the release's place."""
    default, coarse, theirs = (row["seconds"] for row in peers)
    moving = track["fit_dipole s"], track["track s"]
    return [
        compared("The default lead field of the sample head", theirs, default, other="MNE"),
        compared("The same at `accuracy=0.5`", theirs, coarse, aim=100, other="MNE"),
        compared("`track` on 61 samples of real EEG", *moving, aim=50, other="`mne.fit_dipole`"),
    ]


def start_up() -> Row:
    """Time the import and the help."""

    def run(*words: str) -> float:
        command = [sys.executable, *words]
        return timed(lambda: subprocess.run(command, check=True, capture_output=True))[0]

    return {"import s": run("-c", "import mfs_eeg"), "--help s": run("-m", "mfs_eeg", "--help")}


def saved_model(solver: str) -> Row:
    """Time solving the average head, or one of a newborn's size, and loading that model."""
    head, cap = mfs_eeg.scaled_to_newborn(0.35) if solver == "Hybrid" else mfs_eeg.fsaverage()
    solve: Any = {"MFS": MFS, "FEM": FEM, "Hybrid": Hybrid}[solver]

    def solved() -> Any:
        model = solve(head, cap)
        model.leadfield(head.brain.centre)
        return model

    seconds, model = timed(solved)
    with tempfile.TemporaryDirectory() as folder:
        model.save(path := Path(folder, "model.npz"))
        size, loading = path.stat().st_size / 1e6, timed(partial(load_model, path))[0]
    return {"solver": solver, "seconds": seconds, "file MB": size, "load s": loading}


def parts_of(shared: str) -> dict[str, Callable[[], list[Row]]]:
    """Return what measures each table. Without public data most are empty."""
    real = bool(shared)
    sizes = (64, 0, 20_000), (64, 0, 200_000), (256, 0, 20_000), (64, 1, 20_000), (64, 2, 20_000)
    newborns = "spheres", *("real head", "UCL newborn") * real
    solvers = "MFS", "MFS, accuracy=0.5", "MNE"
    folded = ("Hybrid", 64), ("MNE", 64), ("Hybrid", 256)
    peers = cache(lambda: [alone(forward, solver, shared) for solver in solvers * real])
    tracks = cache(lambda: [alone(moving_dipole, shared)] if real else [])
    return {
        "peers": peers,
        "release": lambda: beside_release(shared) + beside_mne(peers(), *tracks()) if real else [],
        "growth": lambda: [alone(growth, *size, shared) for size in sizes * real],
        "profile": lambda: [alone(profile, shared)] if real else [],
        "start": lambda: [start_up()],
        "track": tracks,
        "events": lambda: [alone(marked_events)],
        "inverse": lambda: [alone(mapping, "MFS"), alone(mapping, "FEM")],
        "skull": lambda: [alone(conductivities, "mne_sample", shared)] if real else [],
        "hybrid": lambda: [alone(fontanels, name, shared) for name in newborns],
        "tissues": lambda: [alone(folded_head, *case, shared) for case in folded * real],
        "saved": lambda: [alone(saved_model, solver) for solver in ("MFS", "FEM", "Hybrid")],
        "fem": lambda: [alone(finite_elements, accuracy) for accuracy in (1.0, 2.5)],
    }


def main(options: Options, only: Sequence[str] = ()) -> None:
    """Measure some parts or the usual ones, and write a table of each. Times are never kept from earlier."""
    if options.quick:
        return
    options.with_data(["the timings on real heads"])
    parts = parts_of(options.shared)
    for name in only or [name for name in parts if name not in ON_REQUEST]:
        if rows := parts[name]():
            keys = list(dict.fromkeys(key for row in rows for key in row))
            cells = [[row.get(key, "") for key in keys] for row in rows]
            write_table(options.output / f"speed_{name}.csv", keys, cells, overwrite=True)
            print_table(rows, *keys)


if __name__ == "__main__":
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=[*parts_of("")], default=())
    given, others = parser.parse_known_args()
    main(parse_options(others), given.only)
