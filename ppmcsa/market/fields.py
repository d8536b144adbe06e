"""Signed structures that gain fields, and still give the bytes that released clients expect."""

from typing import Any, TypeVar

import msgspec

T = TypeVar("T")


def written(default: T) -> T:
    """Declare a field's default so that the field is encoded even when it has that value."""
    return msgspec.field(default_factory=lambda: default)


def settle_defaults(struct: Any) -> None:
    """Swap each value that equals its default for that very object, the only one msgspec omits."""
    names, defaults = reversed(struct.__struct_fields__), reversed(struct.__struct_defaults__)
    for name, default in zip(names, defaults, strict=False):
        if getattr(struct, name) == default:
            msgspec.structs.force_setattr(struct, name, default)
