"""The augmented method of fundamental solutions."""
