"""The signed outcome or summary, and how anybody checks it offline."""

import json
import math
from collections.abc import Iterable, Sequence
from typing import Any

import msgspec

from ppmcsa.errors import InputError, VerificationError
from ppmcsa.market.outcome import BidderPart, Outcome, Replaced, Signatures
from ppmcsa.protocol.announcement import endorsed_bytes
from ppmcsa.protocol.signing import Pins, canonical_json, digest, statement
from ppmcsa.protocol.summary import Line, Proof, ProvenLine, Summary
from ppmcsa.protocol.unknown import understood

MAX_OUTCOME_BYTES = 1_000_000_000
_UNSIGNED = {"outcome": ("stats", "you"), "summary": ("you", "proof")}


def signed_json(outcome: Outcome) -> bytes:
    return canonical_json(
        msgspec.structs.replace(outcome, signatures=None, stats=None, replaced=None)
    )


def signed_bytes(outcome: Outcome) -> bytes:
    return statement("outcome", signed_json(outcome))


def bytes_of(signed: Outcome | Summary) -> bytes:
    return signed_bytes(signed) if isinstance(signed, Outcome) else signed.signed_bytes()


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    # Readers disagree on which of two values counts, so a signature must not cover just one.
    fields = dict(pairs)
    if len(fields) < len(pairs):
        raise VerificationError("the outcome repeats a key, so it was changed after signing")
    return fields


def _finite(text: str) -> float:
    """Refuse NaN and the infinities, which canonical JSON would write as a signed null."""
    if not math.isfinite(float(text)):
        raise VerificationError(f"the document holds {text:.20}, so it was changed after signing")
    return float(text)


def parse(text: str | bytes) -> dict[str, Any]:
    try:
        document = json.loads(
            text, object_pairs_hook=_without_repeats, parse_float=_finite, parse_constant=_finite
        )
    except (ValueError, RecursionError) as fault:
        raise InputError(f"the outcome is not JSON: {fault}") from None
    if not isinstance(document, dict) or not document.keys() & {"signatures", "record"}:
        raise VerificationError(
            "this JSON has no signatures; use that of `result --json` or `auction close --json`"
        )
    return document


def _exactly(field: str, value: object, kind: Any) -> Any:
    """Convert a field that no signature covers, and refuse whatever the conversion would drop."""
    typed = msgspec.convert(value, kind)
    if canonical_json(typed) != canonical_json(value):
        raise VerificationError(f"`{field}` was changed: something was added to it or removed")
    return typed


def _mark(
    what: str, signed: bytes, document: dict[str, Any], pins: Pins, former: Iterable[Pins]
) -> Replaced | None:
    """Check who vouches for the signed bytes, and return the mark that the result should bear.

    There is none if the present keys signed it. Otherwise they must endorse it, or former keys
    must have signed it.
    """
    signatures = _exactly("signatures", document.get("signatures"), Signatures)
    claimed: Replaced | None = _exactly("replaced", document.get("replaced"), Replaced | None)
    endorsement = claimed.endorsement if claimed else None
    for pair in filter(None, (signatures, endorsement)):
        if not len(pair.auctioneer) == len(pair.agent) == 64:
            raise VerificationError(f"the {what} was changed: a signature has 64 bytes")
    if pins.vouch_for(signed, signatures):
        return None
    announcement = msgspec.convert(document.get("announcement", ""), bytes)
    if pins.vouch_for(endorsed_bytes(announcement, digest(signed)), endorsement):
        return claimed
    if not any(each.vouch_for(signed, signatures) for each in former):
        pins.check(what, signed, signatures)
    return Replaced(None)


def _listed(document: dict[str, Any], key: str) -> list[Any]:
    """Return `you` or `proof` as a list. A document for one id has the bare value instead."""
    value = document.get(key)
    if value is None:
        return []
    return value if isinstance(value, list) else [value]


def _check_once_each(parts: Sequence[BidderPart]) -> None:
    if len({part.id for part in parts}) < len(parts):
        raise VerificationError("`you` holds an id twice, so it was changed")


def parts_by_id(outcome: Outcome) -> dict[str, BidderPart]:
    """Return each counted bidder's part of the outcome, whether it won or not."""
    return {name: BidderPart(name, True) for name, _ in outcome.counted or ()} | outcome.winners()


def yours(document: dict[str, Any]) -> list[BidderPart]:
    """Return the parts under `you`. They can be believed only once the document is verified."""
    return msgspec.convert(_listed(document, "you"), list[BidderPart])


def _outcome(document: dict[str, Any]) -> Outcome:
    outcome = msgspec.convert(document, Outcome)
    if parts := _exactly("you", _listed(document, "you"), list[BidderPart]):
        _check_once_each(parts)
        signed = parts_by_id(outcome)
        if any(you != signed.get(you.id, BidderPart(you.id, False)) for you in parts):
            raise VerificationError("the outcome's `you` does not agree with its signed fields")
    return outcome


def _lines(document: dict[str, Any], summary: Summary) -> list[ProvenLine]:
    own = _exactly("you", _listed(document, "you"), list[Line])
    proofs = _exactly("proof", _listed(document, "proof"), list[Proof])
    if len(own) != len(proofs):
        raise VerificationError("each line under `you` needs one `proof`, so this was changed")
    _check_once_each(own)
    lines = list(map(ProvenLine, own, proofs))
    for line in lines:
        summary.check(line)
    return lines


def verify_parsed(
    document: dict[str, Any], pins: Pins, former: Iterable[Pins] = ()
) -> tuple[Outcome | Summary, list[ProvenLine]]:
    """Return the outcome or summary if both parties signed it, and a summary's proven lines.

    `stats` is not checked, and a well-formed `replaced` is dropped unless the result rests on it.
    `former` keys may be a thief's by now, so give them only for a document that was stored before
    their replacement.
    """
    what = "summary" if "root" in document else "outcome"
    unsigned = "signatures", "replaced", *_UNSIGNED[what]
    # The signatures are checked on the fields as received, so that an added one is caught too.
    fields = {key: value for key, value in document.items() if key not in unsigned}
    try:
        mark = _mark(what, statement(what, canonical_json(fields)), document, pins, former)
        understood(f"the {what}", fields, Summary if what == "summary" else Outcome)
        document = document | {"replaced": msgspec.to_builtins(mark)}
        if what == "outcome":
            return _outcome(document), []
        summary = msgspec.convert(document, Summary)
        return summary, _lines(document, summary)
    except (ValueError, RecursionError, msgspec.MsgspecError) as fault:
        raise VerificationError(f"the {what} was changed after signing: {fault}") from None


def verify_with_lines(
    text: str | bytes, pins: Pins, former: Iterable[Pins] = ()
) -> tuple[Outcome | Summary, list[ProvenLine]]:
    return verify_parsed(parse(text), pins, former)


def verify_either(text: str | bytes, pins: Pins) -> Outcome | Summary:
    return verify_with_lines(text, pins)[0]


def verify(text: str | bytes, pins: Pins, former: Iterable[Pins] = ()) -> Outcome:
    found, _ = verify_with_lines(text, pins, former)
    if not isinstance(found, Outcome):
        raise VerificationError("this is a summary, and not the whole outcome")
    return found
