"""Heads of nested layers, their conductivities, and the sources in them."""
