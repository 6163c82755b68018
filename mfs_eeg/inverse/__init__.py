"""Finding dipoles: the four steps of FS3D, then tuning against the electrodes."""
