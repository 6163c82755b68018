"""`python -m mfs_eeg` is the `mfs-eeg` command."""

from mfs_eeg.cli import main

raise SystemExit(main())
