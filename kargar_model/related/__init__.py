"""Two discrete-time models from the literature around Kargar's. docs/related.md is the guide.

The names in `__all__` are the supported interface. No other part of the package imports them but their commands.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from kargar_model.related.banks.result import BankCycles, bank_cycles
    from kargar_model.related.liquidity.result import LiquidityPolicy, liquidity_policy

_HOMES = {
    "BankCycles": "banks",
    "bank_cycles": "banks",
    "LiquidityPolicy": "liquidity",
    "liquidity_policy": "liquidity",
}
__all__ = ["BankCycles", "LiquidityPolicy", "bank_cycles", "liquidity_policy"]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}.result"), name)


def __dir__() -> list[str]:
    return __all__
