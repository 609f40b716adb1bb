"""Data-driven min-max MPC: from a noisy log to a constrained controller with a guarantee."""

import lazy_loader

__version__ = "0.3.0"

# __init__.pyi lists the public names. The module of each is imported when it is first used.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
