"""The parts of the flow from which a runner is built. `running.pyi` lists them.

This module is provisional: unlike the rest of the public interface, it may change in any release.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__package__, __file__)
