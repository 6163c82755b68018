"""Lead fields as an `mne.Forward`."""

from mfs_eeg.mne_forward.make import make_forward

__all__ = ["make_forward"]
