"""Names what a later release has put into a signed document, so that its reader can upgrade.

Signatures are checked first, on the fields as they were received. Otherwise a dropped field would
look like a forgery, and a forger could tell a bidder what to install.
"""

from collections.abc import Iterator
from typing import Any, TypeVar

import msgspec

from ppmcsa import __version__
from ppmcsa.choices import TERMS
from ppmcsa.errors import UpgradeError
from ppmcsa.protocol.signing import canonical_json

T = TypeVar("T")


def _unknown_choices(fields: dict[str, Any]) -> Iterator[str]:
    for key, value in fields.items():
        choices = TERMS[key].choices if key in TERMS else None
        if choices and value not in list(choices):
            yield f"{key} = {value}"
        elif isinstance(value, dict):
            yield from _unknown_choices(value)


def _unknown_keys(received: object, known: object) -> Iterator[str]:
    if isinstance(received, dict) and isinstance(known, dict):
        for key, value in received.items():
            yield from _unknown_keys(value, known[key]) if key in known else [key]
    elif isinstance(received, list) and isinstance(known, tuple | list):
        for pair in zip(received, known, strict=False):
            yield from _unknown_keys(*pair)


def understood(what: str, signed: dict[str, Any], kind: type[T]) -> T:
    """Turn verified fields into their type, or raise `UpgradeError` if that would lose any."""
    unknown = next(_unknown_choices(signed), None)
    if not unknown:
        try:
            typed = msgspec.convert(signed, kind)
            if canonical_json(typed) == canonical_json(signed):
                return typed
            unknown = next(_unknown_keys(signed, msgspec.to_builtins(typed)), "another form")
        except msgspec.ValidationError as fault:
            unknown = str(fault)
    raise UpgradeError(
        f"both parties signed {what} with `{unknown:.200}`, which release {__version__} does not "
        "know; upgrade ppmcsa"
    )
