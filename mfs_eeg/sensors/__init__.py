"""Electrodes and coils, and the channels that a recording makes of them."""
