"""Linearised travel-time tomography, with every method a plugin."""

import lazy_loader

__version__ = "0.1.0"

# Names are imported on first use, so that listing plugins does not wait for numba or pandas.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
