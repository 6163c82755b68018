"""Closed surfaces, and coordinate frames."""
