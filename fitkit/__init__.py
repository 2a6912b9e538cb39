"""Fit scientific models whose likelihood has no gradient.

Start with `fit`, `Parameter` and `compare`. The names in `__init__.pyi` are the whole public
interface. Each loads on first use, so that `import fitkit` needs no heavy library.
"""

import lazy_loader as _lazy

__version__ = "0.1.0"

__getattr__, __dir__, __all__ = _lazy.attach_stub(__name__, __file__)
