"""An estimate of a lead field's error, from points that the fit did not use.

By Green's identity the error for one dipole is the integral, over all interfaces, of the fitted
field's left-over jumps against that dipole's own potential and current. Nothing is calibrated.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mfs_eeg.base.arrays import Array
from mfs_eeg.head.dipoles import Dipoles
from mfs_eeg.mfs.direct import DirectFields, Particular, probe_dipoles
from mfs_eeg.mfs.expansion import Expansion
from mfs_eeg.mfs.least_squares import product
from mfs_eeg.mfs.system import Load, System

_PROBES = 24
_PROBE_DEPTH = 0.07  # of the brain's radius: 5 mm in an adult
_TWIN_DEPTH = 1.3  # spacings: deep enough for the shared centres to carry a dipole
POOR = 0.03
_POOR_AT_WORST = 0.2


@dataclass(frozen=True)
class ErrorEstimate:
    """The estimated relative error of an MFS lead field, for shallow dipoles.

    A dipole's error is |u - exact| / |exact|, with norms over the sensors, so it covers both shape
    and size. By Green's identity u - exact is the integral, over all interfaces, of the left-over
    jumps against that dipole's own potential and current. Deeper sources fare better and shallower
    ones worse. The estimate concerns the surfaces as given, not the anatomy.

    Attributes:
        typical: the median error of 24 dipoles; 0.01 is 1%.
        worst: the largest error among them.
        depth: their depth below the brain's surface in m, which is 7% of its radius.

    Example:
        >>> import mfs_eeg as mfs
        >>> head = mfs.Head.spheres([0.050, 0.054, 0.060], [0.33, 0.04, 0.33])
        >>> cap = mfs.Electrodes.on_sphere(32, 0.060, coverage=0.6)
        >>> estimate = mfs.MFS(head, cap, accuracy=0.2).error_estimate
        >>> estimate.poor, round(estimate.depth, 4)
        (False, 0.0035)
    """

    typical: float
    worst: float
    depth: float

    @property
    def poor(self) -> bool:
        """Whether the typical error exceeds 3%, or the worst 20%."""
        return not (self.typical <= POOR and self.worst <= _POOR_AT_WORST)

    @property
    def reliable_depth(self) -> float:
        """The distance in m from an interface below which the typical error is likely to exceed 3%."""
        return self.depth * min(self.typical / POOR, 1.0)

    def __str__(self) -> str:
        return (
            f"{100 * self.typical:.2g}% (worst {100 * self.worst:.2g}%) "
            f"at {1e3 * self.depth:.1f} mm depth"
        )


def estimate_error(
    system: System,
    ratio: float,
    fields: list[Expansion],
    load: Load,
    leadfield: Callable[[Array], Array],
    referenced: bool,
) -> ErrorEstimate:
    """Estimate the error of `leadfield`, which rests on `fields` as fitted to `load`."""
    brain = system.interfaces[0]
    probes = probes_of(system)
    # A probe is too shallow for the shared centres. Far away it acts like a deeper twin, and on
    # the brain's surface the difference is close to that below a flat interface.
    twin_depth = max(_TWIN_DEPTH * brain.resolution.spacing, probe_depth(system))
    twins = DirectFields(system, probe_dipoles(brain, twin_depth, _PROBES), 0, images=False)
    shallow = Particular.of(system.interfaces, probes, 0, images=False)
    errors = np.zeros((len(fields[0].charges), len(probes)))
    for k, face in enumerate(system.interfaces):
        rule = face.resolution.quadrature(face.surface, ratio, held_out=True)
        where, (inner, outer) = (rule.points, rule.normals), face.conductivities
        jumps = load(k, rule) - np.array([[[1.0]], [[inner]]]) * fields[k].trace(*where)
        if outer:
            jumps += np.array([[[1.0]], [[outer]]]) * fields[k + 1].trace(*where)
        side = face.poorer_side
        potential, slope = twins.trace(k + side, *where)
        current = face.conductivities[side] * slope if outer else np.zeros_like(slope)
        if k == 0:
            local = 2 / (inner + outer) * (shallow.trace(*where) - twins.particular.trace(*where))
            potential, current = potential + local[0], current + outer * local[1]
        errors += product(jumps[1], potential * rule.areas) - product(
            jumps[0], current * rule.areas
        )
    signals = np.einsum("snk,nk->sn", leadfield(probes.positions), probes.moments)
    if referenced:
        errors, signals = errors - errors.mean(axis=0), signals - signals.mean(axis=0)
    return summarised(errors, signals, probe_depth(system))


def probe_depth(system: System) -> float:
    """Return the depth at which errors are estimated."""
    return _PROBE_DEPTH * system.interfaces[0].surface.radius


def probes_of(system: System) -> Dipoles:
    """Return the dipoles for which errors are estimated."""
    return probe_dipoles(system.interfaces[0], probe_depth(system), _PROBES)


def summarised(errors: Array, signals: Array, depth: float) -> ErrorEstimate:
    """Reduce (sensors, probes) errors and signals to an estimate."""
    sizes = np.linalg.norm(signals, axis=0)
    # A nearly silent probe, such as a radial one in MEG, is measured against the others.
    relative = np.linalg.norm(errors, axis=0) / np.maximum(
        sizes, max(0.2 * np.median(sizes), 1e-300)
    )
    return ErrorEstimate(float(np.median(relative)), float(relative.max()), depth)
