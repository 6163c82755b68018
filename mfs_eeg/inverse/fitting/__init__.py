"""From FS3D's proposals to a `Fit`: whitening, tuning, counting, uncertainty and flags."""
