"""How near `fsaverage(cap)` carries a subject's cap and brain to their true MNI coordinates.

It is compared with the stretch by fiducials or names alone, and with MNE's scaled coregistration.
"""

import shutil
import warnings
from dataclasses import dataclass, replace
from functools import cache
from importlib.resources import files
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import mne
import numpy as np
from scipy import ndimage
from scipy.io import loadmat
from scipy.spatial import ConvexHull
from scipy.spatial.transform import Rotation

from mfs_eeg import Electrodes, Head, read_electrodes
from mfs_eeg.base.arrays import Array, dots, lengths, unit
from mfs_eeg.base.notices import withheld
from mfs_eeg.geometry.frames import MNI305_TO_MNI152, affine, head_frame, moved
from mfs_eeg.geometry.subdivision import spiral
from mfs_eeg.geometry.surface import Surface
from mfs_eeg.io.fsaverage import average_head, standard_sites
from mfs_eeg.sensors.named_sites import fitted_to_sites, stretched_to_sites
from studies.common import Options, Row, Rows, column, grid, groups, parse_options, print_table
from studies.folded_subjects import new_york_head

HEADS = ("sample_ecog", "mne_sample", "wakeman_henson", "colin27", "new_york")
WITHOUT_TALAIRACH, IN_MNI = HEADS[1:3], HEADS[3:]
# For each kind of cap: how its fiducials were found, whether it has standard names, and its size.
KINDS = {
    "fiducials from MNI": ("derived", False, 60),
    "fiducials": ("marked", False, 60),
    "names and fiducials": ("marked", True, 64),
    "names": (None, True, 64),
    "19 names": (None, True, 19),
    "neither": (None, False, 128),
}
METHODS = ("ours", "landmarks", "mne_uniform", "mne_3-axis")
_ERRORS = ("electrodes_mm", "brain_mm", "x_mm", "y_mm", "z_mm")
_TEN_TWENTY = "Fp1 Fp2 F7 F3 Fz F4 F8 T7 C3 Cz C4 T8 P7 P3 Pz P4 P8 O1 O2"
_CENTRE = np.array([0.0, -0.02, 0.01])  # of the brain in MNI space


@dataclass(frozen=True)
class Subject:
    """A scalp, and the true transform from its frame to fsaverage's."""

    scalp: Surface
    to_mni: Array


@cache
def template() -> tuple[Head, Electrodes, Array]:
    """Return the average head, its sites, and a grid of points 5 mm or more inside its skull."""
    head = average_head()
    points = _CENTRE + 0.012 * (np.indices((17,) * 3).reshape(3, -1).T - 8)
    return head, standard_sites(head), points[head.brain.signed_distance(points) < -0.005]


def by_inner_skull(brain: Surface) -> Array:
    """Return the affine fit of an inner skull to fsaverage's, which stands in for talairach.xfm."""
    target, points = template()[0].brain, brain.quadrature(0.008).points
    scale = target.radius / brain.radius
    matrix = affine(scale * np.eye(3), target.centre - scale * brain.centre)
    homogeneous = np.column_stack([points, np.ones(len(points))])
    for _ in range(40):  # iterated closest points, by their distances along the normals
        images = moved(matrix, points)
        feet, normals = target.project(images)
        design = (normals[:, :, None] * homogeneous[:, None]).reshape(-1, 12)
        matrix[:3] += np.linalg.lstsq(design, dots(feet - images, normals))[0].reshape(3, 4)
    return matrix


def patient(shared: str) -> tuple[Head, Array]:
    """Return the head of sample_ecog, and its talairach.xfm from surface RAS in m."""
    folder = Path(shared, "data", "subjects", "sample_ecog")
    surfaces = [
        folder / "bem" / "watershed" / f"sample_ecog_{part}_surface"
        for part in ("inner_skull", "outer_skin")
    ]
    head = Head.from_surfaces(surfaces, [0.3, 0.3])
    return head, mne.read_talxfm(folder.name, folder.parent, verbose="error")["trans"]


@cache
def subject(name: str, shared: str) -> Subject:
    """Load one of `HEADS`."""
    data = Path(shared, "data")
    with withheld():
        if name == "sample_ecog":
            head, to_mni = patient(shared)
            return Subject(head.scalp, to_mni)
        if name in WITHOUT_TALAIRACH:
            with np.load(Path(shared, "reference", f"{name}.npz")) as stored:
                surfaces = [(stored["vertices"][k], stored["faces"][k]) for k in (0, 2)]
            head = Head.from_surfaces(surfaces, [0.3, 0.3])
            return Subject(head.scalp, by_inner_skull(head.brain))
        if name == "colin27":
            labels = loadmat(data / "volumes" / "colin27_v3.mat")["colin27"]
            return Subject(_skin(labels, affine(np.eye(3), np.array([-90, -126, -72]))), np.eye(4))
        image = new_york_head(data / "volumes")
        skin = _skin(np.asarray(image.dataobj), image.affine)
        return Subject(skin, np.linalg.inv(MNI305_TO_MNI152))


def _skin(labels: Array, to_mm: Array) -> Surface:
    """Return the outline of a volume of labels, as seen from the centre of the brain."""
    rays, steps = spiral(2500, 1.0), np.arange(0, 0.16, 0.00025)
    voxels = moved(np.linalg.inv(to_mm), 1e3 * (_CENTRE + rays[:, None] * steps[:, None]))
    inside = ndimage.map_coordinates(labels, voxels.transpose(2, 0, 1), order=0) > 0
    vertices = _CENTRE + rays * steps[::-1][inside[:, ::-1].argmax(axis=1), None]
    return Head.from_surfaces([(vertices, ConvexHull(rays).simplices)], [0.3]).scalp


def drawn_cap(name: str, shared: str, kind: str, rng: Any) -> tuple[Electrodes, Array]:
    """Return a cap as a user would bring it, and its true transform to fsaverage's frame."""
    own, sites = subject(name, shared), template()[1]
    distortion: Array = np.eye(4)
    if kind == "digitised":
        folder = Path(shared, "data", name)
        trans = folder / "sample_audvis_trunc-trans.fif"
        cap = read_electrodes(folder / "test-ave.fif.gz", trans=trans)
    else:
        cap = _simulated(own, sites, kind, rng)
    if name in IN_MNI:
        distortion = _out_of_mni(rng)
    marks = {key: moved(distortion, at) for key, at in cap.fiducials.items()}
    # Every cap comes in the head frame, also if its fiducials are then left out.
    to_head = head_frame(marks) @ distortion
    has_marks = kind == "digitised" or KINDS[kind][0]
    marks = {key: moved(to_head, at) for key, at in cap.fiducials.items()} if has_marks else {}
    cap = Electrodes(moved(to_head, cap.positions), cap.names, marks)
    return cap, own.to_mni @ np.linalg.inv(to_head)


def _out_of_mni(rng: Any) -> Array:
    """Draw a stretch that gives a head in MNI space the size and proportions of a real one."""
    shear = np.triu(rng.normal(0, 0.015, (3, 3)), 1)
    return affine(np.diag(np.exp(rng.normal(0, 0.04, 3)) / 1.1) + shear + shear.T)


def _simulated(own: Subject, sites: Electrodes, kind: str, rng: Any) -> Electrodes:
    """Put a cap on a scalp, with the errors of its placement and of its digitisation."""
    marking, is_named, count = KINDS[kind]
    from_mni = np.linalg.inv(own.to_mni)
    if is_named:
        wanted = _TEN_TWENTY.split() if count == 19 else read_electrodes("biosemi64").names
        names = tuple(name for name in wanted if name in sites.names)
        places = sites.positions[[sites.names.index(name) for name in names]]
    else:
        tilt = Rotation.from_euler("x", rng.uniform(0, 25), degrees=True)
        names, places = (), _CENTRE + 0.095 * tilt.apply(spiral(count, 0.55))
    # A cap reaches farther down a small head than down a large one, and slips as a whole.
    arcs = np.cross([0, 0, 1], unit(places - _CENTRE))
    polar = np.arccos(unit(places - _CENTRE)[:, 2])
    spread = Rotation.from_rotvec(rng.normal(0, 0.04) * polar[:, None] * unit(arcs))
    slip = Rotation.from_rotvec(np.radians([4, 2, 2]) * rng.standard_normal(3))
    places = _CENTRE + (slip * spread).apply(places - _CENTRE) + rng.normal(0, 0.003, places.shape)
    centre = moved(from_mni, _CENTRE)
    rays = unit(moved(from_mni, places) - centre)
    reach = own.scalp.exits(centre, rays) + rng.uniform(0, 0.003)
    positions = centre + reach[:, None] * rays + rng.normal(0, 0.001, rays.shape)
    # Marked ears lie up to 25 mm under the template's, and up to 15 mm in front of them.
    ears = np.array([0, rng.uniform(0, 0.015), rng.uniform(-0.025, 0)])
    fiducials = {}
    for key, at in sites.fiducials.items():
        if marking == "derived":
            fiducials[key] = moved(from_mni, at) + rng.normal(0, 0.002, 3)
        else:
            at = moved(from_mni, at + (key != "nasion") * ears + rng.normal(0, 0.003, 3))
            fiducials[key] = own.scalp.project(at[None])[0][0]
    return Electrodes(positions, names, fiducials)


def by_mne(cap: Electrodes, scale_mode: str, info: Any = None) -> Array:
    """Return the transform of MNE's scaled coregistration, run as in its tutorial."""
    if info is None:
        info = mne.create_info(list(cap.names), 1000.0, "eeg")
        places = dict(zip(cap.names, cap.positions, strict=True))
        info.set_montage(mne.channels.make_dig_montage(places, **cap.fiducials, coord_frame="head"))
    with TemporaryDirectory() as folder, mne.use_log_level("error"):
        (bem := Path(folder, "fsaverage", "bem")).mkdir(parents=True)
        for part in ("head", "fiducials"):
            name = f"fsaverage-{part}.fif"
            shutil.copyfile(str(files("mne") / "data" / "fsaverage" / name), bem / name)
        fit = mne.coreg.Coregistration(info, "fsaverage", folder)
        fit.set_scale_mode(scale_mode).fit_fiducials().fit_icp(n_iterations=6, nasion_weight=2.0)
        fit.omit_head_shape_points(distance=0.005).fit_icp(n_iterations=20, nasion_weight=10.0)
    return affine(np.diag(1 / fit.scale)) @ fit.trans["trans"]


def placed(cap: Electrodes, method: str, info: Any = None) -> tuple[Array, Array]:
    """Return the electrodes on the template, and the transform that takes the brain there."""
    head, sites, _ = template()
    if method.startswith("mne"):
        matrix = by_mne(cap, method.removeprefix("mne_"), info)
        return head.scalp.project(moved(matrix, cap.positions))[0], matrix
    place = fitted_to_sites if method == "ours" else stretched_to_sites
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        fitted = place(replace(cap, to_head=np.eye(4)), head, sites)
    return fitted.positions, np.linalg.inv(fitted.full_frame.routes["head"])


def errors(cap: Electrodes, to_mni: Array, method: str, info: Any = None) -> dict[str, float]:
    """Return the RMS errors in mm of the electrodes, and of the brain's points along each axis."""
    head, _, brain = template()
    positions, matrix = placed(cap, method, info)
    gaps = lengths(positions - head.scalp.project(moved(to_mni, cap.positions))[0])
    return {"electrodes_mm": _rms(gaps), **_brain_errors(matrix, to_mni, brain)}


def _brain_errors(matrix: Array, to_mni: Array, brain: Array) -> dict[str, float]:
    misses = moved(matrix @ np.linalg.inv(to_mni), brain) - brain
    along = {f"{axis}_mm": _rms(misses[:, k]) for k, axis in enumerate("xyz")}
    return {"brain_mm": _rms(lengths(misses)), **along}


def _rms(values: Array) -> float:
    return 1e3 * float(np.sqrt(np.mean(values**2)))


def placements(head: str, kinds: tuple[str, ...], draws: int, shared: str, seed: int) -> Rows:
    """Yield the errors of each method for caps of these kinds on one head."""
    for kind in kinds:
        if kind == "digitised" and head != "mne_sample":
            continue
        rng = np.random.default_rng([seed, HEADS.index(head), len(kind)])
        for draw in range(1 if kind == "digitised" else draws):
            cap, to_mni = drawn_cap(head, shared, kind, rng)
            info = None
            if kind == "digitised":  # MNE uses its head shape as well
                path = Path(shared, "data", head, "test-ave.fif.gz")
                info = mne.io.read_info(path, verbose="error")
            for method in METHODS if cap.fiducials else METHODS[:2]:  # MNE needs fiducials
                found = errors(cap, to_mni, method, info)
                yield {"kind": kind, "draw": draw, "method": method, **found}


def proxy(shared: str, seed: int) -> Rows:
    """Yield the error of the inner skull's fit, on the one head that has a talairach.xfm."""
    with withheld():
        head, to_mni = patient(shared)
    yield dict(_brain_errors(by_inner_skull(head.brain), to_mni, template()[2]))


def pooled(rows: list[Row]) -> Row:
    """Return the root mean square of each error."""
    return {key: float(np.sqrt(np.mean(column(rows, key) ** 2))) for key in _ERRORS}


def main(options: Options) -> None:
    """Run the study."""
    heads = options.with_data(HEADS[1:2] if options.quick else HEADS)
    if not heads:
        return
    kinds = ("digitised", "names") if options.quick else ("digitised", *KINDS)
    cases = grid(
        head=heads, kinds=[kinds], draws=[1 if options.quick else 8], shared=[options.shared]
    )
    rows = options.sweep("template_cap", placements, cases)
    if not options.quick:
        options.sweep("template_cap_proxy", proxy, [{"shared": options.shared}])
    lines = [
        {"kind": kind, "method": method, **pooled(part)}
        for (kind, method), part in groups(rows, "kind", "method").items()
    ]
    print_table(lines, "kind", "method", *_ERRORS)


if __name__ == "__main__":
    main(parse_options())
