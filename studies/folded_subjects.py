"""Simulated subjects: what the sensors record of patches of cortex, in four heads with folds.

The hybrid solver computes the fields with each head's own white matter, grey matter and CSF. That
takes minutes, so the fields are kept in a file, from which recordings are then drawn.
"""

import zipfile
from dataclasses import asdict, dataclass, replace
from functools import lru_cache
from pathlib import Path
from typing import Any

import mne
import nibabel
import numpy as np
import pyvista
import trimesh
from scipy import ndimage
from scipy.io import loadmat
from scipy.sparse import coo_array
from scipy.sparse.csgraph import dijkstra

from fem_reference import Hybrid
from mfs_eeg import Coils, Electrodes, Head, fsaverage, read_coils
from mfs_eeg.base.arrays import Array, Indices, Mask, lengths, tangents, unit
from mfs_eeg.base.notices import withheld
from mfs_eeg.geometry.frames import MNI305_TO_MNI152, moved
from studies.folded_heads import COLIN, LAYERS, left_cortex, subject, three_layers, with_folds
from studies.heads import helmet, to_talairach

LEARNT_ON, LEFT_OUT = ("colin", "new_york", "atlas"), "patient"
AREAS = 0.5e-4, 6e-4  # m^2, between which a patch's area is drawn evenly in its logarithm
PATCHES, BACKGROUND_DIPOLES = 400, 1500
_DIPOLES_OF_PATCH = 120  # A larger patch is thinned out to so many.
_SHIFT = 0.003  # Each electrode has two twins this far away, in m, which give the slope of a map.
_NEW_YORK = {"white": [1], "grey": [2], "csf": [3], "skull": [4], "scalp": [5], "air": [6]}
_COLIN_CORNER = -0.090, -0.126, -0.072  # This is the MNI position of its first voxel, in m.


@dataclass(frozen=True)
class Anatomy:
    """A head with its tissues, a mesh through the middle of its cortex, and its (4, 4) `to_mni`.

    `is_cortex` tells which vertices lie in the grey matter of the cerebral cortex.
    """

    head: Head
    vertices: Array
    faces: Indices
    is_cortex: Mask
    to_mni: Array


@dataclass(frozen=True)
class Fields:
    """What the sensors of one subject record.

    Attributes:
        sites: the (electrodes, 3) positions of the cap in m.
        centroids: the (patches, 3) true places in m.
        areas: (patches,) in m^2.
        eeg: (3, electrodes, sources) potentials, and then their slopes along the scalp's `tangents`.
            The sources are the patches, followed by the single dipoles of the background.
        meg: the (coils, sources) fields.
    """

    sites: Array
    centroids: Array
    areas: Array
    eeg: Array
    meg: Array


@lru_cache(maxsize=1)
def anatomy(name: str, shared: str) -> Anatomy:
    """Read one of `LEARNT_ON`, or the head that is `LEFT_OUT`."""
    if name == LEFT_OUT:
        head, cortex = with_folds(three_layers(shared), shared), left_cortex(shared)
        is_cortex = np.isin(np.arange(len(cortex.white)), cortex.real)
        to_mni = to_talairach(subject(shared) / "mri" / "transforms" / "talairach.xfm", head)
        return Anatomy(head, cortex.middle, cortex.faces, is_cortex, to_mni)
    labels, tissues, corner = _volume(name, Path(shared, "data", "volumes"))
    with withheld():
        head = Head.from_segmentation(labels, tissues, affine=np.eye(4), unit="mm", tissues=True)
    head = replace(head, conductivities=LAYERS)
    to_mni = np.eye(4)
    to_mni[:3, 3] = corner
    to_mni = np.linalg.inv(MNI305_TO_MNI152) @ to_mni if any(corner) else _onto_average(head)
    vertices, faces, is_cortex = _middle_of_cortex(labels, tissues["white"], tissues["grey"])
    _, front, top = moved(to_mni, vertices).T
    is_cerebellum = (front < -0.035) & (top < -0.015)
    is_inside = head.brain.signed_distance(vertices, 0.002) < -0.001
    return Anatomy(head, vertices, faces, is_cortex & is_inside & ~is_cerebellum, to_mni)


def fields(name: str, shared: str, folder: str) -> Fields:
    """Return a subject's fields. They are solved for unless `folder` has them."""
    file = Path(folder, f"fields_of_{name}.npz")
    if not file.exists():
        np.savez(file, **asdict(_solved(anatomy(name, shared), shared)))
    with np.load(file) as stored:
        return Fields(**stored)


def cap_names() -> list[str]:
    """Return the 64 sites of the 10-10 system at which each subject has electrodes."""
    return list(mne.channels.make_standard_montage("biosemi64").ch_names)


def coils_of(head: Head, shared: str) -> Coils:
    """Return a Vectorview helmet, lowered onto a head."""
    info, to_mri = helmet("any", head, shared)
    return read_coils(info, trans=to_mri)


def new_york_head(folder: Path) -> Any:
    """Return the labels of the New York Head, as an image in MNI152 space."""
    with zipfile.ZipFile(folder / "nyhead_T1orT2_SPM_masks.nii.zip") as archive:
        return nibabel.Nifti1Image.from_bytes(archive.read(archive.namelist()[0]))


def _volume(name: str, folder: Path) -> tuple[Any, dict[str, list[int]], tuple[float, ...]]:
    """Return labels in voxels of 1 mm, their tissues, and the first voxel's MNI position if known."""
    if name == "colin":
        return loadmat(folder / "colin27_v3.mat")["colin27"], COLIN, _COLIN_CORNER
    if name == "atlas":
        return loadmat(folder / "fullhead_atlas.mat")["USC_atlas"], COLIN, (0.0, 0.0, 0.0)
    image = new_york_head(folder)
    return np.asarray(image.dataobj)[::2, ::2, ::2], _NEW_YORK, tuple(image.affine[:3, 3] / 1e3)


def _onto_average(head: Head) -> Array:
    """Return the scaling and shift that give a brain the bounds of the average head's."""
    own, average = (one.brain.nodes for one in (head, fsaverage()[0]))
    scales = np.ptp(average, axis=0) / np.ptp(own, axis=0)
    to_mni = np.diag([*scales, 1.0])
    to_mni[:3, 3] = average.max(axis=0) - scales * own.max(axis=0)
    return to_mni


def _middle_of_cortex(
    labels: Any, white: list[int], grey: list[int]
) -> tuple[Array, Indices, Mask]:
    """Return the surface that is as far from the white matter as from what lies outside the grey."""
    inward = ndimage.distance_transform_edt(~np.isin(labels, white))
    outward = ndimage.distance_transform_edt(np.isin(labels, white + grey))
    levels = ndimage.gaussian_filter(inward - outward, 0.7)
    mesh = pyvista.ImageData(dimensions=labels.shape).contour([0.0], levels.ravel(order="F"))
    voxels = tuple(np.rint(mesh.points).astype(int).T)
    # Thicker grey matter is a nucleus.
    is_cortex = np.isin(labels[voxels], grey) & ((inward + outward)[voxels] < 6)
    return np.array(mesh.points, float) / 1e3, np.array(mesh.regular_faces), is_cortex


def _solved(own: Anatomy, shared: str) -> Fields:
    rng, scalp = np.random.default_rng(0), own.head.scalp
    sites = moved(np.linalg.inv(own.to_mni), fsaverage(cap_names())[1].positions)
    sites = scalp.project(sites)[0]
    twins = [sites + _SHIFT * along for along in tangents(unit(sites - own.head.brain.centre))]
    mesh = trimesh.Trimesh(own.vertices, own.faces, process=False)
    areas = AREAS[0] * (AREAS[1] / AREAS[0]) ** rng.uniform(size=PATCHES)
    patches = _patches(mesh, own.is_cortex, areas, rng)
    single = rng.choice(np.flatnonzero(own.is_cortex), BACKGROUND_DIPOLES, replace=False)
    sources = [*patches, *((one[None], np.ones(1)) for one in single)]
    vertices, weights = (np.concatenate(part) for part in zip(*sources, strict=True))
    starts = np.cumsum([0, *(len(some) for some, _ in sources[:-1])])

    def summed(gain: Array) -> Array:
        along = np.einsum("snk,nk->sn", gain, weights[:, None] * mesh.vertex_normals[vertices])
        return np.add.reduceat(np.nan_to_num(along), starts, axis=1)

    with withheld():
        model = Hybrid(own.head, Electrodes(np.vstack([sites, *twins])))
        points = own.vertices[vertices]
        eeg = summed(model.leadfield(points, outside="mask")).reshape(3, len(sites), -1)
        meg = summed(model.meg_leadfield(coils_of(own.head, shared), points, outside="mask"))
    eeg[1:] = (eeg[1:] - eeg[0]) / _SHIFT
    centroids = np.array([share @ own.vertices[some] for some, share in patches])
    return Fields(sites, centroids, areas, eeg, meg)


def _patches(
    mesh: trimesh.Trimesh, is_cortex: Mask, areas: Array, rng: Any
) -> list[tuple[Indices, Array]]:
    """Grow evenly active patches along the cortex. Return each one's vertices and their weights."""
    count = len(mesh.vertices)
    shares = np.bincount(mesh.faces.ravel(), np.repeat(mesh.area_faces / 3, 3), count)
    edges = mesh.edges_unique[is_cortex[mesh.edges_unique].all(axis=1)]
    spans = lengths(np.subtract(*mesh.vertices[edges.T])) + 1e-9
    graph = coo_array((spans, tuple(edges.T)), (count, count)).tocsr()
    patches: list[tuple[Indices, Array]] = []
    while len(patches) < len(areas):
        area, seed = areas[len(patches)], rng.choice(np.flatnonzero(is_cortex))
        distances = dijkstra(graph, False, seed, limit=np.sqrt(area))
        near = np.flatnonzero(np.isfinite(distances))
        near = near[distances[near].argsort()]
        covered = shares[near].cumsum()
        if covered[-1] >= area:  # An island of cortex may be too small for the patch.
            steps = area * (np.arange(_DIPOLES_OF_PATCH) + 0.5) / _DIPOLES_OF_PATCH
            vertices, times = np.unique(near[np.searchsorted(covered, steps)], return_counts=True)
            patches.append((vertices, times / _DIPOLES_OF_PATCH))
    return patches
