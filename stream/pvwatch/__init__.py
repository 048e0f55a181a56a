"""Performance ratio, losses, alerts and degradation of solar plants. Start with `pvwatch.analyse`.

Only the names in `__all__` are public. This package is the engine: it uses no network, no clock and no store.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from pvwatch._util.errors import PvwatchError

if TYPE_CHECKING:
    from pvwatch.frames import Analysis, Degradation, Efficiency, Estimate, analyse

__version__ = "0.1.0"
__all__ = ["Analysis", "Degradation", "Efficiency", "Estimate", "PvwatchError", "__version__", "analyse"]

if not TYPE_CHECKING:
    # The API is imported on first use, so that importing one of the engine's modules does not import them all.
    def __getattr__(name: str) -> object:
        if name not in __all__:
            raise AttributeError(f"module 'pvwatch' has no attribute {name!r}")
        return getattr(import_module("pvwatch.frames"), name)

    def __dir__() -> list[str]:
        return __all__
