"""EEG data, in the order of a model's electrodes."""

from dataclasses import dataclass

from mfs_eeg.base.arrays import Array, Indices


@dataclass(frozen=True, eq=False)
class Recording:
    """(channels, samples) `values` in volts at the electrodes numbered `channels`.

    `projectors` (n, channels) are patterns that were, or are to be, removed from the data.
    `covariance` is the noise's, and `to_head` the transform from the model's frame to MNE's head
    frame.
    """

    values: Array
    channels: Indices
    times: Array
    projectors: Array
    covariance: Array | None
    to_head: Array
