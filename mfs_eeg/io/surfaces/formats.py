"""One small reader for each format of surfaces."""

import re
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from mfs_eeg.base.errors import InputError, listed
from mfs_eeg.base.limits import MAX_LAYERS, check_limit
from mfs_eeg.io.files import reading, suffix
from mfs_eeg.io.matlab import read_matlab
from mfs_eeg.io.text import BLANKS, as_matrix, is_number, read_text, split_table

_FREESURFER_MARKS = (b"\xff\xff\xfe", b"\xff\xff\xff", b"\xff\xff\xfd")
# Lines of a .geom. Possessive quantifiers (*+, ++) keep the time linear in a long run of blanks.
_NAMED_MESH = re.compile(
    rf'^{BLANKS}(?:Interface|Mesh)\s*+([^\s:"]*)\s*:\s*+"?([^"\n]+\.\w+)"?{BLANKS}$', re.M | re.I
)
_BARE_MESH = re.compile(rf"^{BLANKS}(\S+\.[A-Za-z]+){BLANKS}$", re.M)
_DOMAIN = re.compile(rf"^{BLANKS}Domain\s++([^\s:]+)\s*:?(.*)$", re.M | re.I)


@dataclass(frozen=True, eq=False)
class RawSurface:
    """Points with faces or normals, in the file's unit, and what else the file declares."""

    points: Any
    faces: Any = None
    normals: Any = None
    unit: str | None = None
    conductivity: float | None = None


def read_surface_file(path: Path) -> list[RawSurface]:
    """Return the surfaces of a file, in the file's order."""
    with path.open("rb") as stream:
        if stream.read(3) in _FREESURFER_MARKS:
            return _freesurfer(path)
    if suffix(path) not in _READERS:
        raise InputError(
            f"{path.name} is of no known surface format. Give a FreeSurfer surface, or one of "
            f"{listed(_READERS, 30)}."
        )
    return _READERS[suffix(path)](path)


def _freesurfer(path: Path) -> list[RawSurface]:
    from nibabel.freesurfer import read_geometry

    return [RawSurface(*read_geometry(path)[:2])]


def _fif(path: Path) -> list[RawSurface]:
    import mne

    surfaces = mne.read_bem_surfaces(path, on_defects="ignore", verbose="error")
    return [RawSurface(s["rr"], s["tris"], unit="m", conductivity=s.get("sigma")) for s in surfaces]


def _gifti(path: Path) -> list[RawSurface]:
    import nibabel

    return [RawSurface(*nibabel.load(path).agg_data(("pointset", "triangle")))]


def _trimesh(path: Path) -> list[RawSurface]:
    import trimesh

    mesh = trimesh.load(path, force="mesh", process=False)
    if not len(mesh.faces):
        raise InputError(f"{path.name} holds no triangles. Check that the file is whole.")
    return [RawSurface(np.asarray(mesh.vertices), np.asarray(mesh.faces))]


def _vtk(path: Path) -> list[RawSurface]:
    import pyvista

    mesh = pyvista.read(path).cast_to_unstructured_grid()
    faces = mesh.triangulate().cells_dict.get(pyvista.CellType.TRIANGLE) if mesh.n_cells else None
    if faces is None:
        raise InputError(f"{path.name} holds no triangles. Check that the file is a whole surface.")
    return [RawSurface(np.asarray(mesh.points), faces)]


def _tri(path: Path) -> list[RawSurface]:
    """OpenMEEG: '- n', n lines of a point and its normal, '- m m m', m lines of a face."""
    rows = split_table(read_text(path), on_blanks=True)
    marks = [index for index, row in enumerate(rows) if row.cells[0] == "-"]
    if len(marks) != 2:
        raise InputError(
            f"{path.name} is not OpenMEEG's .tri: it needs two lines that start with '-'."
        )
    points, faces = rows[marks[0] + 1 : marks[1]], rows[marks[1] + 1 :]
    return [RawSurface(as_matrix(points, range(3)), as_matrix(faces, range(3)))]


def _geom(path: Path) -> list[RawSurface]:
    """OpenMEEG: each interface takes the conductivity of the domain inside it, from the .cond."""
    text = re.sub(r"#.*", "", read_text(path))
    entries = _NAMED_MESH.findall(text) or [("", mesh) for mesh in _BARE_MESH.findall(text)]
    if not entries:
        raise InputError(f"{path.name} names no mesh file. Give one closed mesh an interface.")
    check_limit(len(entries), MAX_LAYERS, "layers", "Give one surface a layer.")
    domains = _DOMAIN.findall(text)
    inside = {word[1:]: name for name, words in domains for word in words.split() if word[0] == "-"}
    conductivities = _cond(path.with_suffix(".cond"))
    surfaces = []
    for number, (name, mesh) in enumerate(entries, 1):
        if suffix(mesh) == ".geom":
            raise InputError(f"{path.name} names {mesh} as a mesh. Name a surface, such as a .tri.")
        domain = inside.get(name, inside.get(str(number), ""))
        with reading(path.parent / mesh.strip(), "a surface") as mesh_path:
            surface = read_surface_file(mesh_path)[0]
        surfaces.append(replace(surface, conductivity=conductivities.get(domain.casefold())))
    return surfaces


def _cond(path: Path) -> dict[str, float]:
    if not path.exists():
        return {}
    with reading(path, "conductivities"):
        rows = split_table(read_text(path), on_blanks=True)
        return {row.cells[0].casefold(): row.numbers([1])[0] for row in rows}


def _matlab(path: Path) -> list[RawSurface]:
    """FieldTrip's `bnd` with `pos` and `tri`, or the Helsinki BEM framework's `bmeshes`."""
    variables = read_matlab(path)
    for holder in (*variables.values(), variables):
        if isinstance(holder, dict) and {"bnd", "bmeshes"} & set(holder):
            meshes = holder["bnd" if "bnd" in holder else "bmeshes"]
            break
    else:
        holder = {}
        meshes = next((value for value in variables.values() if isinstance(value, dict | list)), [])
    meshes = [meshes] if isinstance(meshes, dict) else list(meshes)
    sigma = np.atleast_1d(holder.get("cond", []))
    surfaces = []
    for index, mesh in enumerate(meshes):
        points = next((mesh[key] for key in ("pos", "pnt", "p") if key in mesh), None)
        faces = next((mesh[key] for key in ("tri", "e") if key in mesh), None)
        if points is not None and faces is not None:
            unit = holder.get("unit", mesh.get("unit"))
            conductivity = float(sigma[index]) if len(sigma) == len(meshes) else None
            unit = unit if isinstance(unit, str) else None
            surfaces.append(RawSurface(points, faces.astype(np.intp) - 1, None, unit, conductivity))
    if not surfaces:
        raise InputError(
            f"{path.name} holds no FieldTrip head model: no `bnd` with `pos` and `tri`."
        )
    return surfaces


def _point_table(path: Path) -> list[RawSurface]:
    """Rows of x, y, z and a normal."""
    rows = split_table(read_text(path))
    start = next((k for k, row in enumerate(rows) if is_number(row.cells[0])), len(rows))
    values = as_matrix(rows[start:], range(6))
    return [RawSurface(values[:, :3], normals=values[:, 3:])]


_READERS = {
    ".surf": _freesurfer,
    ".fif": _fif,
    ".gii": _gifti,
    **dict.fromkeys((".stl", ".obj", ".ply", ".off", ".glb", ".gltf", ".3mf", ".dae"), _trimesh),
    **dict.fromkeys((".vtk", ".vtp", ".vtu"), _vtk),
    ".tri": _tri,
    ".geom": _geom,
    ".mat": _matlab,
    **dict.fromkeys((".csv", ".tsv", ".txt", ".xyz"), _point_table),
}
