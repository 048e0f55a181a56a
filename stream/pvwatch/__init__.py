"""The pvwatch engine: plant model, decoding, windows, methods and faults. No network, no clock.

Only the names in `__all__` are public. Programs use the command line, the HTTP routes and their JSON.
"""

__version__ = "0.1.0"
__all__ = ["__version__"]
