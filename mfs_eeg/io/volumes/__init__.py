"""Segmented volumes, and the heads in them."""
