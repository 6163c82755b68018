"""FS3D, a module a step: projection, slicing, poles, lines, clustering, moments."""
