"""Sparse linear algebra: the order of elimination, the factors, and the solves."""
