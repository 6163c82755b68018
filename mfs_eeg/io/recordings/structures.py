"""The fields of MATLAB structures, whatever loading has done to their shapes."""

from typing import Any

import numpy as np


def elements(value: Any) -> list[dict[str, Any]]:
    """Return an array of structures as a list, also if it has one element or none."""
    items = value if isinstance(value, list) else [value]
    return [item for item in items if isinstance(item, dict)]


def text(value: Any) -> str:
    """Return text or a number as text, and an empty field as ''."""
    if isinstance(value, float):
        return f"{value:.15g}"
    return str(value).strip() if np.isscalar(value) else ""


def texts(value: Any) -> list[str]:
    """Return a cell array, a vector or a single value as a list of texts."""
    if value is None:
        return []
    return [text(item) for item in (value.ravel() if isinstance(value, np.ndarray) else [value])]


def is_numeric(value: Any) -> bool:
    """Tell an array of real numbers that is not empty."""
    return isinstance(value, np.ndarray) and value.dtype.kind in "iuf" and value.size > 0
