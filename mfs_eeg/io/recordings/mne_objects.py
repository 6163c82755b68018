"""Recordings from MNE's objects."""

from typing import Any

import numpy as np

from mfs_eeg.base.errors import InputError, listed
from mfs_eeg.io.contacts import CONTACT_TYPES
from mfs_eeg.io.electrodes.bipolar import BIPOLAR_COIL
from mfs_eeg.io.recordings.raw import LongRecording, RawRecording, check_size
from mfs_eeg.io.recordings.request import EEG_ONLY, MEG_TYPES, Wanted, no_scalp_eeg

# By a part of the class's name: what an object holds in place of potentials, and the remedy.
_OTHER_OBJECTS = {
    "ICA": "a decomposition. fit_maps fits its components; for one alone, give its column of "
    "ica.get_components(), with names=ica.ch_names",
    "Covariance": "noise. Give it as noise_cov, and an Evoked as the data",
    "SourceEstimate": "sources, not potentials. Give the Evoked that it was computed from",
    "TFR": "power by frequency and time, not potentials. Give the Evoked or Epochs",
    "Spectrum": "power by frequency, not potentials. Give the Raw, Evoked or Epochs",
    "Info": "the channels' description, but no data. Give the Raw, Evoked or Epochs",
    "Forward": "a lead field, but no data. Give a Raw, Evoked or Epochs",
}


def from_mne(source: Any, wanted: Wanted = EEG_ONLY) -> RawRecording:
    """Take some channels of an `mne.Evoked` or `Raw`; `Epochs` are averaged."""
    import mne

    if isinstance(source, list | tuple):
        return from_mne(_only_one(source), wanted)
    if isinstance(source, mne.io.BaseRaw):
        return from_mne_raw(source, wanted).cropped(None, None)
    if not isinstance(source, mne.BaseEpochs | mne.Evoked):
        raise _not_a_recording(type(source).__name__)
    picks = _picks(source, wanted)
    check_size(len(picks) * len(source.times))
    if isinstance(source, mne.BaseEpochs):
        # Epochs that are not loaded reject their trials only as they are averaged.
        average = source.average() if len(source.events) else None
        if average is None or not average.nave:
            raise InputError("The Epochs are empty. See their drop_log, and reject fewer.")
        return from_mne(average, wanted)
    if source.kind == "standard_error":
        raise InputError(
            f"The Evoked {source.comment!r} is a standard error, not potentials. Give the average."
        )
    return _recording(source.info, picks, source.get_data(picks), source.times.copy(), source.nave)


def from_mne_raw(raw: Any, wanted: Wanted = EEG_ONLY) -> LongRecording:
    """Take some channels of an `mne.io.Raw`, without loading them."""
    picks = _picks(raw, wanted)

    def load(samples: slice) -> RawRecording:
        values = raw.get_data(picks, samples.start, samples.stop, verbose="error")
        return _recording(raw.info, picks, values, np.empty(0), 1)

    return LongRecording(load, (len(picks), int(raw.n_times)), raw.info["sfreq"])


def _picks(source: Any, wanted: Wanted) -> Any:
    types = source.get_channel_types()
    if wanted is None:
        others = (*MEG_TYPES, *CONTACT_TYPES)
        wanted = (others,) if "eeg" not in types and set(others) & set(types) else (("eeg",),)
    for group in wanted:
        if group == ("eeg",) and "eeg" not in types:
            raise no_scalp_eeg(types)
        if not set(group) & set(types):
            raise InputError(
                f"There is no channel of type {' or '.join(group)}, only "
                f"{listed(sorted(set(types)))}. Check channels (--channels), or set the types."
            )
    return np.flatnonzero(np.isin(types, [kind for group in wanted for kind in group]))


def _recording(info: Any, picks: Any, values: Any, times: Any, averaged: float) -> RawRecording:
    if np.iscomplexobj(values):
        raise InputError("The data are complex, as after apply_hilbert. Give their real part.")
    channels = [info["chs"][pick] for pick in picks]
    return RawRecording(
        values,
        tuple(channel["ch_name"] for channel in channels),
        times,
        tuple(info["bads"]),
        tuple(info["projs"]),
        averaged,
        tuple(channel["ch_name"] for channel in channels if channel["coil_type"] == BIPOLAR_COIL),
        types=tuple(info.get_channel_types(picks)),
        info=info,
    )


def _only_one(items: Any) -> Any:
    if len(items) != 1:
        names = listed(repr(getattr(item, "comment", type(item).__name__)) for item in items)
        raise InputError(
            f"The data are a list of {len(items)} objects ({names}). Give one of them, or join "
            "averages with mne.combine_evoked."
        )
    return items[0]


def _not_a_recording(kind: str) -> InputError:
    content = next(
        (content for part, content in _OTHER_OBJECTS.items() if part in kind),
        "no recording. Give a Raw, Epochs or Evoked, an array or a file",
    )
    return InputError(f"The data are an object of type {kind}, which holds {content}.")
