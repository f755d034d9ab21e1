"""Recover signals and images from noisy, blurred or incomplete measurements."""

import lazy_loader

__version__ = "0.3.0"

# The public names are listed in __init__.pyi and load on first use.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
