"""Labelled tetrahedral meshes from files."""

import logging
from pathlib import Path
from typing import Any

import numpy as np

from fem_reference.mesh.tetrahedra import Mesh
from mfs_eeg.base.errors import InputError, listed
from mfs_eeg.solver_kit import PathLike, choose_unit, metres_per, read_matlab, reading, suffix

logger = logging.getLogger(__name__)

VOLUME_SUFFIXES = (".msh", ".vtk", ".vtu", ".mat")
_LABEL_FIELDS = ("gmsh:physical", "label", "labels", "tissue", "material", "materialid", "region")
# Nodes, elements and labels, as the EIT team's mesher and FieldTrip name them.
_MATLAB_FIELDS = (("Nodes", "Tetra", "mat_ref"), ("pos", "tet", "tissue"))


def read_mesh(source: PathLike, *, unit: str | None = None, labels: str | None = None) -> Mesh:
    """Read a labelled mesh of four-node tetrahedra.

    Args:
        source: a Gmsh (.msh), VTK (.vtk, .vtu) or MATLAB (.mat) file. The last holds pos, tet and
            tissue, as FieldTrip names them, or Nodes, Tetra and mat_ref.
        unit: "m", "cm" or "mm". None takes the one that the mesh's size suggests.
        labels: the name of the cell field of tissues in a Gmsh or VTK file, where that is unclear.

    Returns:
        The mesh, in m. Its `source_unit` tells which unit was taken.
    """
    with reading(source, "a tetrahedral mesh") as path:
        if suffix(path) not in VOLUME_SUFFIXES:
            raise InputError(
                f"{path.name} is of no known mesh format. Give one of {listed(VOLUME_SUFFIXES)}."
            )
        nodes, elements, tissues = (
            _matlab(path) if suffix(path) == ".mat" else _meshio(path, labels)
        )
        taken = choose_unit(float(np.ptp(nodes, axis=0).max()), f"The mesh in {path.name}", unit)
        logger.info("The mesh in %s is taken to be in %s", path.name, taken)
        mesh = Mesh(metres_per(taken) * nodes.astype(float), elements, tissues)
    mesh.source_unit = taken
    return mesh


def _meshio(path: Path, field: str | None) -> tuple[Any, Any, Any]:
    import meshio

    # meshio.read would print, and leave the interpreter, on a file that it cannot parse.
    reader = {".msh": meshio.gmsh, ".vtk": meshio.vtk, ".vtu": meshio.vtu}[suffix(path)]
    mesh = reader.read(str(path))
    others = {block.type for block in mesh.cells if block.dim == 3} - {"tetra"}
    if others or "tetra" not in mesh.cells_dict:
        raise InputError(
            f"It holds {listed(others) or 'no volume'} elements. Give four-node tetrahedra only."
        )
    fields = {
        name: blocks["tetra"] for name, blocks in mesh.cell_data_dict.items() if "tetra" in blocks
    }
    if field is None:
        known = [name for key in _LABEL_FIELDS for name in fields if name.casefold() == key]
        field = known[0] if known else next(iter(fields)) if len(fields) == 1 else None
    if field not in fields:
        raise InputError(
            f"Its tissue labels are unclear; its cell fields are: {listed(fields) or 'none'}. "
            "Name one with labels=."
        )
    return mesh.points, mesh.cells_dict["tetra"], fields[field].ravel()


def _matlab(path: Path) -> tuple[Any, Any, Any]:
    variables = read_matlab(path)
    for holder in (*variables.values(), variables):
        for nodes, elements, labels in _MATLAB_FIELDS:
            if isinstance(holder, dict) and {nodes, elements, labels} <= set(holder):
                return holder[nodes], holder[elements][:, :4].astype(np.intp) - 1, holder[labels]
    raise InputError(
        "It holds no structure with pos, tet and tissue, or with Nodes, Tetra and mat_ref."
    )
