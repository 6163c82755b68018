"""OpenMEEG's potentials on `fsaverage()`, stored so that a bare clone tests real anatomy.

`python -m studies.fsaverage_reference` prints each solver's errors against the stored file, and
with `--recompute` first writes that file anew.
"""

from argparse import ArgumentParser
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from fem_reference import FEM
from mfs_eeg import MFS, Dipoles, Electrodes, Head, fsaverage
from mfs_eeg.base.arrays import unit
from studies.common import Options, Rows, parse_options, print_table, tolerant
from studies.heads import Problem
from studies.peers import has_openmeeg, meshes, openmeeg_potentials

FILE = Path(__file__).with_suffix(".npz")
FORMAT = 1
DEPTHS_MM, DIPOLES_A_DEPTH, SEED = (2, 5, 10, 20), 50, 0
# Metres: far above rounding, and below what moving one surface by a micrometre does.
_SAME_GEOMETRY = 1e-8


def coarsened(vertices: Any, faces: Any) -> tuple[Any, Any]:
    """Undo the last subdivision of an icosahedral surface whose older vertices come first."""
    kept = (len(vertices) - 2) // 4 + 2
    # Each old triangle became a middle one and three corners, each with one old vertex.
    is_middle = (faces >= kept).all(axis=1)
    corners = (np.roll(face, -face.argmin()) for face in faces[~is_middle])
    across = {(second, first): old for old, first, second in corners}
    old_faces = [[across[a, b], across[b, c], across[c, a]] for a, b, c in faces[is_middle]]
    return vertices[:kept], np.array(old_faces)


def reduced_head() -> Head:
    """Return fsaverage with 2,562 of the 10,242 vertices of each skull surface, and all its scalp.

    At full size OpenMEEG's packed matrix would take 16 GB.
    """
    head, _ = fsaverage()
    inner, outer, scalp = meshes(head)
    return Head.from_surfaces([coarsened(*inner), coarsened(*outer), scalp], head.conductivities)


def fingerprint(head: Head) -> Any:
    """Return sums that change with the surfaces but, unlike a hash, not with their rounding."""
    rows = []
    for vertices, faces in meshes(head):
        centres = vertices[faces].mean(axis=1)
        rows.append([*centres.mean(axis=0), *centres.std(axis=0), *np.abs(centres).mean(axis=0)])
    return np.array(rows)


def dipoles_at_depths(head: Head) -> tuple[Dipoles, Any]:
    """Return random unit dipoles below the inner skull, and their depths in mm."""
    rng, brain = np.random.default_rng(SEED), head.brain
    vertices, faces = brain.triangulation()
    positions = []
    for depth in 1e-3 * np.array(DEPTHS_MM):
        triangles = vertices[rng.permutation(faces)]
        shares = rng.dirichlet(np.ones(3), len(faces))
        feet, normals = brain.project(np.einsum("tc,tck->tk", shares, triangles))
        below = feet - depth * normals
        # Where the skull curves, another part of it may be nearer than the foot.
        at_depth = np.abs(brain.signed_distance(below) + depth) < 0.01 * depth
        positions.extend(below[at_depth][:DIPOLES_A_DEPTH])
    moments = unit(rng.standard_normal((len(positions), 3)))
    return Dipoles(np.array(positions), moments), np.repeat(DEPTHS_MM, DIPOLES_A_DEPTH)


def recompute(path: Path = FILE) -> None:
    """Run OpenMEEG and write the file."""
    head = reduced_head()
    electrodes, _ = fsaverage()[1].placed_on(head.scalp)
    dipoles, depths = dipoles_at_depths(head)
    potentials = openmeeg_potentials(meshes(head), head.conductivities, electrodes, dipoles)
    np.savez_compressed(
        path,
        format=FORMAT,
        openmeeg_version=version("openmeeg"),
        fingerprint=fingerprint(head),
        conductivities=np.array(head.conductivities),
        electrodes=electrodes.positions,
        positions=dipoles.positions,
        moments=dipoles.moments,
        depth_mm=depths,
        openmeeg=potentials.astype(np.float32),
    )


def stored_problem(head: Head, path: Path = FILE) -> Problem:
    """Return the stored dipoles and potentials, if they were computed on this head."""
    remedy = "Run `python -m studies.fsaverage_reference --recompute`."
    with np.load(path) as stored:
        if stored["format"] != FORMAT:
            raise ValueError(f"{path.name} has format {stored['format']}, not {FORMAT}. {remedy}")
        change = np.abs(fingerprint(head) - stored["fingerprint"]).max()
        if change > _SAME_GEOMETRY or tuple(stored["conductivities"]) != head.conductivities:
            raise ValueError(
                f"{path.name} is for another head: the fingerprint is {1e3 * change:.2g} mm off, and "
                f"the conductivities {stored['conductivities']} are now {head.conductivities}. {remedy}"
            )
        return Problem(
            head,
            Electrodes(stored["electrodes"]),
            Dipoles(stored["positions"], stored["moments"]),
            stored["depth_mm"],
            stored["openmeeg"].astype(float),
        )


@tolerant
def errors_by_depth(seed: int) -> Rows:
    """Yield each solver's errors in percent, at its default settings."""
    case = stored_problem(reduced_head())
    for solver in (MFS, FEM):
        model = solver(case.head, case.electrodes)
        rdms, mags = case.errors(model.leadfield(case.dipoles.positions))
        for depth in DEPTHS_MM:
            chosen = case.depths == depth
            yield {
                "solver": solver.__name__,
                "depth_mm": depth,
                "median_rdm": np.median(rdms[chosen]),
                "worst_rdm": rdms[chosen].max(),
                "median_mag": np.median(mags[chosen]),
                "worst_mag": mags[chosen].max(),
            }


def main(options: Options) -> None:
    """Run the study. The tests hold its figures, so there is no quick one."""
    if not options.quick:
        rows = options.sweep("fsaverage", errors_by_depth, [{}], timed=True)
        print_table(rows, *(key for key in rows[0] if key != "seed"))


if __name__ == "__main__":
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("--recompute", action="store_true", help="takes 11 core-minutes and 6 GB")
    given, others = parser.parse_known_args()
    if given.recompute and has_openmeeg():
        recompute()
    main(parse_options(others))
