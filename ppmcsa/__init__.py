"""Privacy-preserving multi-channel double spectrum auctions.

The names in `__all__`, here and in `ppmcsa.garbling`, are the public API (docs/library.md).
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from ppmcsa.client.bidder.api import Bidder, verify_outcome
    from ppmcsa.client.bidder.audit import Result
    from ppmcsa.client.operator.terms_file import read_terms
    from ppmcsa.errors import Error, InputError, LinkError, RefusedError, VerificationError
    from ppmcsa.market.lot import Lot
    from ppmcsa.market.mechanism import clear_plainly
    from ppmcsa.market.outcome import Outcome
    from ppmcsa.market.types import Buyer, Market, Parameters, Seller
    from ppmcsa.market.workload import generate_market
    from ppmcsa.protocol.announcement import Terms
    from ppmcsa.protocol.summary import Summary
    from ppmcsa.runner.private import clear_privately
    from ppmcsa.tables.kinds.market import read_market

__version__ = "0.4.0"
__all__ = [
    "Bidder",
    "Buyer",
    "Error",
    "InputError",
    "LinkError",
    "Lot",
    "Market",
    "Outcome",
    "Parameters",
    "RefusedError",
    "Result",
    "Seller",
    "Summary",
    "Terms",
    "VerificationError",
    "clear_plainly",
    "clear_privately",
    "generate_market",
    "read_market",
    "read_terms",
    "verify_outcome",
]

# These are imported on first use, lightest first, so that a command loads only what it needs.
_MODULES = (
    "errors",
    "market.types",
    "market.outcome",
    "market.workload",
    "tables.kinds.market",
    "client.operator.terms_file",
    "client.bidder.api",
    "market.mechanism",
    "runner.private",
)

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        for module in _MODULES if name in __all__ else ():
            if found := getattr(import_module(f"ppmcsa.{module}"), name, None):
                return found
        raise AttributeError(f"module 'ppmcsa' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return __all__
