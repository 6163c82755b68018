"""Volumes of labels: NIfTI, MGZ, FieldTrip's structures, and arrays."""

import math
import os
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from mfs_eeg.base.errors import InputError, listed
from mfs_eeg.base.limits import MAX_VOXELS, check_limit
from mfs_eeg.geometry.frames import affine as affine_of
from mfs_eeg.geometry.named_frames import SCANNER, UNDECLARED, Frame
from mfs_eeg.io.files import load_npy, reading, suffix
from mfs_eeg.io.matlab import read_matlab

_IMAGES = (".nii", ".mgz", ".mgh", ".hdr", ".img")
_NIFTI_FRAMES = {1: SCANNER, 3: "tal", 4: "mni"}
_NIFTI_UNITS = {"meter": "m", "mm": "mm"}
# FieldTrip's masks may include all that lies within them, so the inner ones are painted last.
_MASKS = ("scalp", "skin", "softtissue", "skull", "bone", "brain", "csf", "gray", "grey", "white")
_REMEDY = "Resample the volume more coarsely, to the nearest label."


@dataclass(frozen=True, eq=False)
class Volume:
    """Labels, the transform of their indices from 0 into the file's unit, and what it declares."""

    labels: Any
    affine: Any
    unit: str | None = None
    frame: Frame = UNDECLARED
    tissues: dict[str, int] = field(default_factory=dict)


def read_volume(source: Any, affine: Any) -> Volume:
    """Return a path's, an image's, a structure's or an array's volume. `affine` replaces its own."""
    if isinstance(source, str | os.PathLike):
        with reading(source, "a segmentation") as path:
            volume = _from_file(path)
    elif hasattr(source, "dataobj"):
        volume = _from_image(source)
    elif isinstance(source, Mapping):
        volume = _from_fieldtrip(source)
    elif isinstance(source, tuple) and len(source) == 2:
        volume = Volume(*source)
    else:
        volume = Volume(source, None)
    if affine is not None:
        return replace(volume, affine=affine, unit=None, frame=UNDECLARED)
    if volume.affine is None:
        raise InputError(
            "The segmentation does not tell where its voxels lie. Give affine=, the (4, 4) matrix "
            "from indices to positions, or save it as NIfTI with one."
        )
    return volume


def _from_file(path: Path) -> Volume:
    if suffix(path) in _IMAGES:
        import nibabel

        return _from_image(nibabel.load(path))
    if suffix(path) == ".mat":
        return _from_fieldtrip(read_matlab(path))
    if suffix(path) == ".npy":
        return Volume(load_npy(path, MAX_VOXELS, "voxels", _REMEDY), None)
    raise InputError(
        f"{path.name} is of no known format of volumes. Give one of "
        f"{listed([*_IMAGES, '.mat', '.npy'])}."
    )


def _from_image(image: Any) -> Volume:
    check_limit(math.prod(map(int, image.shape)), MAX_VOXELS, "voxels", _REMEDY)
    labels, header = np.asanyarray(image.dataobj), image.header
    if hasattr(header, "get_vox2ras_tkr"):
        link = image.affine @ np.linalg.inv(header.get_vox2ras_tkr())
        in_metres = affine_of(link[:3, :3], 1e-3 * link[:3, 3])
        return Volume(labels, image.affine, "mm", Frame(SCANNER, in_metres))
    if not hasattr(header, "get_xyzt_units"):
        return Volume(labels, image.affine)
    code = int(header["sform_code"]) or int(header["qform_code"])
    unit = _NIFTI_UNITS.get(header.get_xyzt_units()[0])
    # Without a code the file tells neither its origin nor its left from its right.
    return Volume(labels, image.affine if code else None, unit, Frame(_NIFTI_FRAMES.get(code)))


def _from_fieldtrip(variables: Mapping[str, Any]) -> Volume:
    holders = (variables, *variables.values())
    mri = next((h for h in holders if isinstance(h, Mapping) and "transform" in h), None)
    if mri is None:
        raise InputError("It holds no structure with a transform, as FieldTrip's volumes have.")
    volumes = {k: v for k, v in mri.items() if isinstance(v, np.ndarray) and v.ndim == 3}
    indexed = [k for k in volumes if f"{k}label" in mri or k in ("seg", "tissue")]
    masks = [name for name in _MASKS if name in volumes]
    if indexed:
        labels, names = volumes[indexed[0]], np.ravel(mri.get(f"{indexed[0]}label", [])).tolist()
    elif masks:
        labels, names = _painted([volumes[name] for name in masks]), masks
    else:
        raise InputError(
            f"Its volumes are {listed(volumes) or 'none'}. Give a segmentation: seg, tissue, or "
            "masks such as brain, skull and scalp."
        )
    unit = mri.get("unit")
    return Volume(
        labels,
        np.asarray(mri["transform"], float) @ affine_of(np.eye(3), 1.0),  # MATLAB counts from 1
        unit if isinstance(unit, str) else None,
        Frame.of_fieldtrip(mri.get("coordsys")),
        {str(name).strip().casefold(): number for number, name in enumerate(names, 1)},
    )


def _painted(masks: list[np.ndarray]) -> np.ndarray:
    """Return the number of the likeliest mask, and of the last among equals."""
    labels = np.zeros(masks[0].shape, np.uint8)
    best = total = np.zeros(labels.shape, np.float32)
    for number, mask in enumerate(masks, 1):
        chance = mask.astype(np.float32) / max(float(mask.max()), 1)
        labels[chance >= best] = number
        best, total = np.maximum(best, chance), total + chance
    return labels * (total >= 0.5)
