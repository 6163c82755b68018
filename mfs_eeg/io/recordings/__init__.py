"""Reading recordings and their noise."""
