"""Management strategy evaluation for age-structured fisheries."""

import lazy_loader

# The public API is listed in __init__.pyi. Each name is imported when it is first used, so that `mse --help`
# loads no scientific library.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
