"""What all solvers share: their protocol and base, free-space fields and the cortical map."""
