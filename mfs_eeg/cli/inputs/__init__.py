"""Heads, caps, models and recordings from the command line's arguments."""
