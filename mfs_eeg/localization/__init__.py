"""The calls that lead from a recording, or from maps, to dipoles and conductivities."""
