"""The manual's tables and pictures, taken from what the studies wrote."""
