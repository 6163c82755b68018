"""Reading electrode positions."""
