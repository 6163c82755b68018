"""The MFS at several conductivities. The solutions share their centres, so their charges add."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from mfs_eeg.base.arrays import Array
from mfs_eeg.forward.bundle import Bundle
from mfs_eeg.head.sources import Outside
from mfs_eeg.head.variation import Tissue
from mfs_eeg.mfs.expansion import Expansion, joined
from mfs_eeg.mfs.reciprocal import ReciprocalFields
from mfs_eeg.mfs.reweighting import ReweightedProblem
from mfs_eeg.mfs.system import System

if TYPE_CHECKING:
    from mfs_eeg.mfs.solver import MFS


class ChargeBundle(Bundle):
    """Keeps each solution's electrode fields alone."""

    def __init__(self, model: "MFS", system: System, fields: ReciprocalFields) -> None:
        self._model, self._count, self._layers = model, len(model.electrodes), fields.layers
        self._problem: ReweightedProblem | None = ReweightedProblem(
            system, model.electrodes.positions, fields.regular
        )

    def add(self, values: Mapping[Tissue, float]) -> None:
        assert self._problem is not None
        conductivities = self._model.head_with(values).constant_conductivities("MFS")
        self._layers = joined([self._layers, self._problem.solve(conductivities)])

    def close(self) -> None:
        self._problem = None

    def in_brain(self, points: Array) -> Array:
        fields = self._by_solution(self._layers[0].gradient(points))
        return fields - fields.mean(axis=1, keepdims=True)

    def blended(self, weights: Array, points: ArrayLike, outside: Outside) -> Array:
        layers: dict[int, Expansion] = {}

        def field(layer: int, some: Array) -> Array:
            if layer not in layers:
                layers[layer] = self._summed(self._layers[layer], weights)
            return layers[layer].gradient(some)

        return self._model.gathered(points, outside, field)

    def _summed(self, stacked: Expansion, weights: Array) -> Expansion:
        shared, private = (
            np.tensordot(weights, self._by_solution(charges), axes=1)
            for charges in (stacked.charges, stacked.private_charges)
        )
        return Expansion(stacked.centres, shared, stacked.private_centres[: self._count], private)

    def _by_solution(self, values: Array) -> Array:
        return values.reshape(len(values) // self._count, self._count, *values.shape[1:])
