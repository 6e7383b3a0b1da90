"""Plugin-based deconvolution for 3-D fluorescence microscopy.

The names of this package, `fluodecon.commands` and `fluodecon.testing` are the core's whole
public interface. `__init__.pyi` lists them, and each loads on first use.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
