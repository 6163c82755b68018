"""Finding dipoles: `fs3d` proposes them, and `fitting` holds them against the channels."""
