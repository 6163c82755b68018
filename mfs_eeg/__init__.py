"""EEG and MEG lead fields by the method of fundamental solutions, and dipole localisation."""

import lazy_loader

__version__ = "0.1.0"

# The names of __init__.pyi load on first use, so that importing the package costs nothing.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
