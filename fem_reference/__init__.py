"""A small P1 finite element solver for heads whose conductivity varies."""
