"""Meshes of nested surfaces of any shape, by TetGen."""

import numpy as np

from fem_reference.mesh.tetrahedra import Mesh, right_handed
from mfs_eeg import Head
from mfs_eeg.base.errors import InputError, import_extra
from mfs_eeg.base.limits import MAX_FEM_NODES

_ELEMENTS = 250_000  # of the largest size would fill the head, at accuracy 1


def tetgen_mesh(head: Head, accuracy: float) -> Mesh:
    """Fill the head with tetrahedra whose faces include all of its surfaces."""
    tetgen = import_extra("tetgen", "tetgen", "Meshing a head that is not star-shaped")
    vertices, faces, count = [], [], 0
    for surface in head.surfaces:
        points, triangles = surface.triangulation()
        vertices.append(points)
        faces.append(triangles + count)
        count += len(points)
    scale, centre = head.scalp.radius, head.scalp.centre
    generator = tetgen.TetGen(
        (np.vstack(vertices) - centre) / scale, np.vstack(faces).astype(np.int32)
    )
    largest = 4 * np.pi / 3 / (_ELEMENTS * accuracy)
    try:
        nodes, elements = generator.tetrahedralize(
            minratio=1.6,
            mindihedral=10,
            fixedvolume=True,
            maxvolume=largest,
            steinerleft=MAX_FEM_NODES // 2,
        )[:2]
    except RuntimeError as error:
        raise InputError(
            f"TetGen could not mesh the head ({error}). Smooth its surfaces."
        ) from error
    points = centre + scale * nodes
    labels = head.layers_of(points[elements].mean(axis=1))
    inside = labels < len(head.surfaces)
    return Mesh(points, right_handed(points, elements[inside]), labels[inside])
