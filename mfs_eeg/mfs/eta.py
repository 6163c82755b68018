"""The choice of eta, the centres' offset from the surface in units of their spacing."""

from dataclasses import dataclass

import numpy as np

from mfs_eeg.base.arrays import Array, Indices
from mfs_eeg.base.errors import InputError
from mfs_eeg.mfs.centres import private_centres
from mfs_eeg.mfs.collocation import Interface
from mfs_eeg.mfs.cross_validation import CrossValidation
from mfs_eeg.mfs.direct import Particular, probe_dipoles
from mfs_eeg.mfs.reciprocal import Injection
from mfs_eeg.mfs.sampling import spread_subset
from mfs_eeg.mfs.system import System, load_rows, private_columns

CRITERIA = ("loocv", "loocv_paper", "gcv")
_LOADS = 8
_PROBE_DEPTH = 1.2  # in spacings: about the paper's centimetre at full size


@dataclass(frozen=True, eq=False)
class EtaCurve:
    """Cross-validation costs of the MFS against eta, the offset of its centres.

    Costs are relative to the squared load, and infinite where the matrix loses rank. Formulas are
    numbered as in Ala et al.

    Attributes:
        eta: (n,) rising offsets, in units of the centres' spacing.
        loocv: (n,) exact leave-one-out costs.
        loocv_paper: (n,) costs by the shortcut (26), the sum of (c_v / G_vv)^2 for the charges c
            and the pseudoinverse G.
        gcv: (n,) costs by generalised cross-validation, formula (29).

    Example:
        >>> import mfs_eeg as mfs
        >>> head = mfs.Head.spheres([0.050, 0.054, 0.060], [0.33, 0.04, 0.33])
        >>> cap = mfs.Electrodes.on_sphere(32, 0.060, coverage=0.6)
        >>> curve = mfs.MFS(head, cap, accuracy=0.2).eta_search
        >>> curve.eta.round(1).tolist()
        [0.6, 0.9, 1.5, 2.3, 3.6]
        >>> 0.6 <= curve.best() <= 3.6
        True
    """

    eta: Array
    loocv: Array
    loocv_paper: Array
    gcv: Array

    def best(self, criterion: str = "gcv") -> float:
        """Find the eta of least cost, refined by a parabola through its neighbours.

        Args:
            criterion: "gcv", "loocv" or "loocv_paper".

        Returns:
            The offset, in units of the centres' spacing.
        """
        costs = np.log(getattr(self, criterion))
        if not np.isfinite(costs).any():
            raise InputError(
                f"The collocation matrix loses rank at every eta from {self.eta.min():g} to "
                f"{self.eta.max():g}. Lower eta_bounds, or give a fixed eta."
            )
        least = int(np.argmin(costs))
        around = slice(least - 1, least + 2)
        if 0 < least < len(costs) - 1 and np.isfinite(costs[around]).all():
            bend, slope, _ = np.polyfit(np.log(self.eta[around]), costs[around], 2)
            return round(float(np.exp(-slope / (2 * bend))), 2)
        return float(self.eta[least])


def eta_curve(
    interfaces: list[Interface], etas: Array, electrodes: Array | None, private: bool
) -> EtaCurve:
    """Cross-validate the fields of a few electrodes or, without electrodes, of a few dipoles."""
    own = None
    if electrodes is None:
        probes = probe_dipoles(
            interfaces[0], _PROBE_DEPTH * interfaces[0].resolution.spacing, _LOADS
        )
        load = Particular.of(interfaces, probes, 0, images=False).load
    else:
        electrodes = electrodes[spread_subset(electrodes, _LOADS)]
        load = Injection(interfaces, electrodes).load
        own = private_centres(interfaces, electrodes) if private else None
    rows, columns = load_rows(interfaces, load), own and private_columns(interfaces, own)
    paired, costs = _paired_rows(interfaces), np.full((3, len(etas)), np.inf)
    for index, eta in enumerate(etas):
        fit = System(interfaces, eta).least_squares
        if not fit.full_rank:
            continue
        loads = np.hstack(rows)
        if own and columns:
            charges = [*fit.solve_with_private(rows, columns, [c.shape[1] for c in own])[1]]
            loads -= np.hstack(
                [
                    np.einsum("nk,nkr->nr", np.hstack(charges[k : k + 2]), block)
                    for k, block in enumerate(columns)
                ]
            )
        if electrodes is not None:
            loads -= loads.mean(axis=0)
        validation = CrossValidation(fit.dense(), fit.pseudoinverse(), loads)
        costs[0, index] = (validation.loo_residuals(paired) ** 2).sum()
        costs[1, index] = (validation.paper_residuals(paired) ** 2).sum()
        costs[2, index] = validation.gcv()
    return EtaCurve(etas, *(costs / sum((part**2).sum() for part in rows)))


def _paired_rows(interfaces: list[Interface]) -> Indices:
    """Pair a centre outside a surface with its anchor's current row, one inside with the other."""
    starts = np.cumsum([0] + [face.row_count for face in interfaces])
    rows = []
    for k, face in enumerate(interfaces):
        rows.append(starts[k] + len(face.points) - 1 - np.arange(len(face.anchors)))
        if k:
            rows.append(starts[k] - 1 - np.arange(len(interfaces[k - 1].anchors)))
    return np.concatenate(rows)
