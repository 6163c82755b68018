"""Snapshots of the MFS. They share their centres, so a weighted sum of them is one of charges."""

from collections.abc import Mapping
from functools import reduce

import numpy as np

from mfs_eeg.base.arrays import Array
from mfs_eeg.forward.solution import LayeredSolution, Solution
from mfs_eeg.forward.surrogate.snapshots import Snapshots
from mfs_eeg.head.head import Head
from mfs_eeg.head.variation import Tissue, changed
from mfs_eeg.mfs.assembly.interface import with_conductivities
from mfs_eeg.mfs.core.expansion import Expansion, joined
from mfs_eeg.mfs.correction.corrected import CorrectedFields
from mfs_eeg.mfs.correction.jumps import into_densities, residual_jumps
from mfs_eeg.mfs.correction.layer_sums import layer_gradients
from mfs_eeg.mfs.loads.electrodes import injections, with_singular
from mfs_eeg.mfs.loads.reciprocal import LayeredFields
from mfs_eeg.mfs.surrogate.reweighting import ReweightedProblem
from mfs_eeg.sensors.electrodes import Electrodes

# The densities of so many snapshots are joined. More would not fit into the processor's cache.
_JOINED = 8


class ChargeSnapshots(Snapshots):
    """Keeps the electrodes' charges at each set of conductivities, and their correction's densities.

    The expansions of all snapshots are stacked, so that one kernel matrix evaluates them together.
    Once all are known, their densities are joined into batches for the same reason.
    """

    def __init__(self, head: Head, electrodes: Electrodes, first: CorrectedFields) -> None:
        self._head, self._electrodes, self._first = head, electrodes, first
        self._layers, self._densities = first.uncorrected.layers, [first.densities]
        self._problem: ReweightedProblem | None = ReweightedProblem(
            first.system, electrodes.positions, first.regular
        )

    def add(self, conductivities: Mapping[Tissue, float]) -> None:
        assert self._problem is not None
        sigma = changed(self._head, conductivities).constant_conductivities("MFS")
        interfaces = with_conductivities(self._first.system.interfaces, sigma)
        sites, quadratures = self._electrodes.positions, self._first.quadratures
        regular = self._problem.solve(interfaces)
        self._layers = joined([self._layers, with_singular(regular, interfaces, sites)])
        load_of = injections(interfaces, sites)
        jumps = residual_jumps(interfaces, quadratures, regular, load_of, single_precision=True)
        self._densities.append(into_densities(jumps, quadratures, sigma))

    def close(self) -> None:
        self._problem = None
        single, self._densities = self._densities, []
        while single:
            batch = zip(*single[:_JOINED], strict=True)
            self._densities.append([np.concatenate(parts, axis=2) for parts in batch])
            del single[:_JOINED]

    def gains(self, points: Array) -> Array:
        stacked, quadratures = self._layers[0].gradient(points), self._first.quadratures
        if self._first.is_corrected:
            stacked += np.vstack(
                [layer_gradients(quadratures, points, batch, None)[0] for batch in self._densities]
            )
        gains = self._by_snapshot(stacked)
        return gains - gains.mean(axis=1, keepdims=True)

    def weighted_sum(self, weights: Array) -> Solution:
        layers = [self._summed(stacked, weights) for stacked in self._layers]
        densities = [
            self._summed_densities(batches, weights)
            for batches in zip(*self._densities, strict=True)
        ]
        fields = self._first.with_fields(LayeredFields(layers), densities)
        return LayeredSolution(self._head, self._electrodes, fields)

    def _summed(self, stacked: Expansion, weights: Array) -> Expansion:
        shared, private = (
            np.tensordot(weights, self._by_snapshot(charges), axes=1)
            for charges in (stacked.charges, stacked.private_charges)
        )
        return Expansion(stacked.centres, shared, stacked.private_centres[: len(shared)], private)

    def _summed_densities(self, batches: tuple[Array, ...], weights: Array) -> Array:
        count = len(self._electrodes)
        snapshots = (one for batch in batches for one in np.dsplit(batch, batch.shape[2] // count))
        return reduce(np.add, map(np.multiply, weights.astype(np.float32), snapshots))

    def _by_snapshot(self, stacked: Array) -> Array:
        count = len(self._electrodes)
        return stacked.reshape(len(stacked) // count, count, *stacked.shape[1:])
