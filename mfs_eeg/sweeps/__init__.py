"""Parameter sweeps that resume after an interruption."""

from mfs_eeg.sweeps.run import sweep

__all__ = ["sweep"]
