"""Tetrahedral meshes: their checks, readers and meshers."""
