"""The heads and dipoles of the studies. To study your own head, add it to `problem`."""

from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from scipy.io import loadmat
from scipy.spatial.distance import cdist

from fem_reference import Mesh, label_gaps, read_mesh, refined
from mfs_eeg import Dipoles, Electrodes, Fontanel, Head, SphereSeries, mag, rdm

REAL_HEADS = ("mne_sample", "wakeman_henson")
SPHERES = {
    "newborn": ([0.050, 0.054, 0.060], [0.33, 0.04, 0.33]),
    "four_layers": ([0.078, 0.080, 0.086, 0.092], [0.33, 1.79, 0.01, 0.43]),
}
SOFT, BONE, GAPS = 1, 2, 3  # the labels of the real newborn
UNDER_THE_CAP = 0.025  # m from an electrode to the scalp point nearest to the dipole
ECCENTRICITIES = (0.2, 0.6, 0.8, 0.9, 0.95, 0.98)

# Darbas et al., section 5.1.
DISTANT = Dipoles(
    [[0.024, -0.008, 0.029], [-0.024, -0.008, 0.029]], [[0.9, 0.2, 0.3], [-0.9, 0.2, 0.3]]
)
CLOSE = Dipoles([[0.01, -0.01, 0.04], [-0.01, -0.01, 0.04]], [[1.2, 1.5, 3.8], [-1.2, 1.5, 3.8]])


@dataclass(frozen=True)
class Problem:
    """A head with dipoles at several `depths` in mm, and their (electrodes, dipoles) true potentials."""

    head: Head
    electrodes: Electrodes
    dipoles: Dipoles
    depths: Any
    truth: Any

    def errors(self, leadfield: Any) -> tuple[Any, Any]:
        """Return each dipole's RDM and MAG in percent, for a lead field at their positions."""
        potentials = np.einsum("enk,nk->en", leadfield, self.dipoles.moments)
        return 100 * rdm(potentials, self.truth), 100 * mag(potentials, self.truth)

    def under_cap(self, points: Any = None) -> Any:
        """Tell for each dipole, or point, whether an electrode lies near the scalp above it."""
        above = self.head.scalp.project(self.dipoles.positions if points is None else points)[0]
        return cdist(above, self.electrodes.positions).min(axis=1) < UNDER_THE_CAP


def problem(name: str, shared: str, seed: int) -> Problem:
    """Return spheres with the exact series, or a real head with OpenMEEG's stored potentials."""
    if name in SPHERES:
        head = Head.spheres(*SPHERES[name])
        electrodes, radius = Electrodes.on_sphere(128, head.scalp.radius), head.brain.radius
        shares = np.repeat(ECCENTRICITIES, 50)
        places, moments = np.random.default_rng(seed).standard_normal((2, len(shares), 3))
        places *= (radius * shares / np.linalg.norm(places, axis=1))[:, None]
        truth = np.einsum("enk,nk->en", SphereSeries(head, electrodes).leadfield(places), moments)
        return Problem(
            head,
            electrodes,
            Dipoles(places, moments),
            np.round(1e3 * radius * (1 - shares), 2),
            truth,
        )
    with np.load(Path(shared, "reference", f"{name}.npz")) as stored:
        surfaces = list(zip(stored["vertices"], stored["faces"], strict=True))
        return Problem(
            Head.from_surfaces(surfaces, stored["conductivities"]),
            Electrodes(stored["electrodes"]),
            Dipoles(stored["positions"], stored["moments"]),
            stored["depth_mm"],
            stored["openmeeg"],
        )


def newborn(
    skull: float = 0.04, fontanel: float | None = None, cutoff: float | None = None
) -> Head:
    """Return the papers' spheres, with a fontanel of this conductivity on top."""
    spots = [] if fontanel is None else [Fontanel(np.array([0, 0, 0.054]), 0.010, fontanel, cutoff)]
    return Head.spheres(SPHERES["newborn"][0], [0.33, skull, 0.33], fontanels=spots)


def ucl_file(shared: str) -> Path:
    """Return the file of the real newborn of Avery et al. (2017): its mesh and its electrodes."""
    return Path(shared, "data", "ucl_neonate", "NNEIDORS_ex.mat")


@cache
def ucl_mesh(shared: str, fine: bool) -> Mesh:
    """Return that mesh, with the gaps between its bone plates labelled."""
    mesh = read_mesh(ucl_file(shared))
    return label_gaps(refined(mesh) if fine else mesh, BONE, GAPS)


def darbas_cap(count: int) -> Electrodes:
    """Return electrodes over the top 60% of the newborn's scalp; the paper lists no positions."""
    return Electrodes.on_sphere(count, 0.060, coverage=0.6)


def first_of(dipoles: Dipoles) -> Dipoles:
    """Return the first dipole alone."""
    return Dipoles(dipoles.positions[0], dipoles.moments[0])


def noisy(values: Any, level: float, rng: np.random.Generator) -> Any:
    """Add white noise whose standard deviation is `level` times that of the values."""
    return values + level * values.std() * rng.standard_normal(values.shape)


def cortex(shared: str) -> tuple[Any, Any, Any]:
    """Return the vertices, faces and normals of Wakeman and Henson's cortex, in their head."""
    path = Path(shared, "data", "hbf_wakeman_henson", "hbf_samplehead_3shell_wh.mat")
    stored = loadmat(path, simplify_cells=True)["cortex"]
    return stored["p"].astype(float), stored["e"].astype(int) - 1, stored["nn"].astype(float)


def voxelised(head: Head, size: float, turn: Any = None, margin: int = 3) -> tuple[Any, Any]:
    """Return labels, from 1 for the scalp inward, and their affine in m. `turn` rotates the grid."""
    turn = np.eye(3) if turn is None else turn
    along = head.scalp.nodes @ turn
    shape = (np.ptp(along, axis=0) / size).astype(int) + 2 * margin
    affine = np.eye(4)
    affine[:3, :3], affine[:3, 3] = size * turn, turn @ (along.min(axis=0) - (margin - 0.5) * size)
    points = np.indices(shape).reshape(3, -1).T @ affine[:3, :3].T + affine[:3, 3]
    return (len(head.surfaces) - head.layers_of(points)).reshape(shape).astype(np.uint8), affine


def ucl_head(shared: str, **options: Any) -> Head:
    """Return the real newborn from its scalp and bone plates, whose top is toward +z."""
    folder = ucl_file(shared).parent
    return Head.from_plates(folder / "NNscalp.stl", folder / "NNskull_lowpoly.STL", **options)


def pushed_through(head: Head, direction: Any, width: float) -> tuple[list[Any], Any]:
    """Return surfaces whose inner skull bulges 5 mm through the outer, and where it does."""
    vertices, faces = head.brain.triangulation()
    rays = vertices - head.brain.centre
    top = vertices[(rays @ direction / np.linalg.norm(rays, axis=1)).argmax()][None]
    height = head.surfaces[1].distance(top) + 0.005
    bump = height * np.exp(-((cdist(vertices, top) / width) ** 2)) * head.brain.project(top)[1]
    return [(vertices + bump, faces), *head.surfaces[1:]], top[0]
