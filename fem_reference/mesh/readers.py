"""Labelled tetrahedral meshes from files."""

import logging
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from fem_reference.mesh.tetrahedra import Mesh
from mfs_eeg.base.errors import InputError, listed
from mfs_eeg.solver_kit import (
    Frame,
    PathLike,
    choose_unit,
    metres_per,
    read_matlab,
    read_vtk,
    reading,
    suffix,
)

logger = logging.getLogger(__name__)

VOLUME_SUFFIXES = (".msh", ".vtk", ".vtu", ".mat")
_LABEL_FIELDS = ("gmsh:physical", "label", "labels", "tissue", "material", "materialid", "region")
# Nodes, elements and labels, as the EIT team's mesher and FieldTrip name them.
_MATLAB_FIELDS = (("Nodes", "Tetra", "mat_ref"), ("pos", "tet", "tissue"))
_VTK_TETRAHEDRON = 10
_VTK_FLAT = (*range(10), 21, 22, 23)  # kinds of cell without a volume


@dataclass(frozen=True, eq=False)
class _RawMesh:
    nodes: Any
    elements: Any
    labels: Any
    unit: Any = None
    coordsys: Any = None


def read_mesh(source: PathLike, *, unit: str | None = None, labels: str | None = None) -> Mesh:
    """Read a labelled mesh of four-node tetrahedra.

    Args:
        source: a Gmsh (.msh), VTK (.vtk, .vtu) or MATLAB (.mat) file. The last holds pos, tet and
            tissue, as FieldTrip names them, or Nodes, Tetra and mat_ref.
        unit: "m", "cm" or "mm". None takes the one that the file declares or its size suggests.
        labels: the name of the cell field of tissues in a Gmsh or VTK file, where that is unclear.

    Returns:
        The mesh, in m. Its `source_unit` tells which unit was taken.
    """
    with reading(source, "a tetrahedral mesh") as path:
        if suffix(path) not in VOLUME_SUFFIXES:
            raise InputError(
                f"{path.name} is of no known mesh format. Give one of {listed(VOLUME_SUFFIXES)}."
            )
        if suffix(path) == ".mat":
            raw = _matlab(path)
        else:
            raw = _gmsh(path, labels) if suffix(path) == ".msh" else _vtk(path, labels)
        extent = float(np.ptp(raw.nodes, axis=0).max())
        declared = raw.unit if isinstance(raw.unit, str) else None
        taken = choose_unit(extent, f"The mesh in {path.name}", unit, declared)
        logger.info("The mesh in %s is taken to be in %s", path.name, taken)
        mesh = Mesh(metres_per(taken) * np.asarray(raw.nodes, float), raw.elements, raw.labels)
    mesh.source_unit, mesh.frame = taken, Frame.of_fieldtrip(raw.coordsys)
    return mesh


def _gmsh(path: Path, field: str | None) -> _RawMesh:
    import meshio

    # meshio.read would print, and leave the interpreter, on a file that it cannot parse.
    mesh = meshio.gmsh.read(str(path))
    _check_kinds({block.type for block in mesh.cells if block.dim == 3})
    fields = {
        name: blocks["tetra"] for name, blocks in mesh.cell_data_dict.items() if "tetra" in blocks
    }
    return _RawMesh(mesh.points, mesh.cells_dict["tetra"], _labels(fields, field))


def _vtk(path: Path, field: str | None) -> _RawMesh:
    from pyvista import CellType, convert_array

    grid = read_vtk(path)
    solids = np.setdiff1d(grid.celltypes, _VTK_FLAT)
    _check_kinds({CellType(kind).name.lower() for kind in solids})
    chosen = grid.celltypes == _VTK_TETRAHEDRON
    starts = convert_array(grid.GetCells().GetOffsetsArray())[:-1][chosen]
    elements = grid.cell_connectivity[starts[:, None] + np.arange(4)]
    fields = {name: np.asarray(values)[chosen] for name, values in grid.cell_data.items()}
    return _RawMesh(np.asarray(grid.points), elements, _labels(fields, field))


def _check_kinds(kinds: set[str]) -> None:
    if kinds != {"tetra"}:
        others = listed(sorted(kinds - {"tetra"})) or "no volume"
        raise InputError(f"It holds {others} elements. Give four-node tetrahedra only.")


def _labels(fields: dict[str, Any], field: str | None) -> Any:
    if field is None:
        known = [name for key in _LABEL_FIELDS for name in fields if name.casefold() == key]
        field = known[0] if known else next(iter(fields)) if len(fields) == 1 else None
    if field not in fields:
        raise InputError(
            f"Its tissue labels are unclear; its cell fields are: {listed(fields) or 'none'}. "
            "Name one with labels= (--label-field)."
        )
    return fields[field].ravel()


def _matlab(path: Path) -> _RawMesh:
    variables = read_matlab(path)
    for holder in (*variables.values(), variables):
        for nodes, elements, labels in _MATLAB_FIELDS:
            if isinstance(holder, dict) and {nodes, elements, labels} <= set(holder):
                corners = holder[elements][:, :4].astype(np.intp) - 1
                declared = holder.get("unit"), holder.get("coordsys")
                return _RawMesh(holder[nodes], corners, holder[labels], *declared)
        if isinstance(holder, dict) and "hex" in holder:
            _check_kinds({"hexahedron"})
    raise InputError(
        "It holds no structure with pos, tet and tissue, or with Nodes, Tetra and mat_ref."
    )
