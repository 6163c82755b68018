"""The head-to-MRI transform."""

import os
from typing import Any

import numpy as np

from mfs_eeg.base.arrays import Array, as_finite
from mfs_eeg.base.errors import InputError
from mfs_eeg.io.files import reading, suffix
from mfs_eeg.io.text import as_matrix, read_text, split_table

_HEAD, _MRI = 4, 5  # the FIF format's numbers for these frames


def head_to_mri(trans: Any) -> Array:
    """Return a rigid 4 x 4 matrix from a matrix, an `mne.Transform` of either direction or a file.

    None stands for the identity. A text file holds the matrix, in metres.
    """
    if trans is None:
        return np.eye(4)
    if isinstance(trans, str | os.PathLike):
        with reading(trans, "a transform") as path:
            if suffix(path) != ".fif":
                return head_to_mri(as_matrix(split_table(read_text(path)), range(4)))
            import mne

            return head_to_mri(mne.read_trans(path, verbose="error"))
    if isinstance(trans, dict):
        frames = trans["from"], trans["to"]
        if frames not in ((_HEAD, _MRI), (_MRI, _HEAD)):
            raise InputError(
                f"The transform links frames {frames}. Give the one between head and MRI."
            )
        matrix = head_to_mri(trans["trans"])
        return matrix if frames[0] == _HEAD else np.linalg.inv(matrix)
    matrix = as_finite(trans, "The transform's entries", (4, 4))
    rotation = matrix[:3, :3]
    if not np.allclose(rotation @ rotation.T, np.eye(3), atol=1e-3) or np.linalg.det(rotation) < 0:
        raise InputError("The transform scales or mirrors. Give a rotation and a shift in metres.")
    return matrix
