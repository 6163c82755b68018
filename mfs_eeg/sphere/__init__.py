"""Exact solutions for nested spheres."""
