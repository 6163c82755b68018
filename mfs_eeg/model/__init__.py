"""Heads, sensors, sources and the protocol that every solver follows."""
