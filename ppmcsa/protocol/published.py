"""The signed outcome or summary, and how anybody checks it offline."""

import base64
import json
from collections.abc import Iterable, Sequence
from typing import Any

import msgspec

from ppmcsa.errors import InputError, VerificationError
from ppmcsa.market.outcome import Outcome, Replaced, Signatures, Standing
from ppmcsa.protocol.announcement import endorsed_bytes
from ppmcsa.protocol.signing import Pins, canonical_json, digest, statement
from ppmcsa.protocol.summary import Line, Proof, ProvenLine, Summary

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


def parse(text: str | bytes) -> dict[str, Any]:
    try:
        document = json.loads(text, object_pairs_hook=_without_repeats)
    except (ValueError, RecursionError) as fault:
        raise InputError(f"the outcome is not JSON: {fault}") from None
    if not isinstance(document, dict) or not document.keys() & {"signatures", "record"}:
        raise VerificationError(
            "this JSON has no signatures; use that of `result --json` or `auction close --json`"
        )
    return document


def _mark(
    what: str, document: dict[str, Any], pins: Pins, former: Iterable[Pins]
) -> Replaced | None:
    """None if the present keys signed it. Raises unless they endorse it, or former ones signed."""
    signatures = msgspec.convert(document.get("signatures"), Signatures)
    unsigned = "signatures", "replaced", *_UNSIGNED[what]
    # The fields as they stand, not as this release knows them: an added one is caught too.
    fields = {key: value for key, value in document.items() if key not in unsigned}
    signed, mark = statement(what, canonical_json(fields)), None
    if not pins.vouch_for(signed, signatures):
        claimed = msgspec.convert(document.get("replaced"), Replaced | None)
        announcement = msgspec.convert(fields.get("announcement", ""), bytes)
        if claimed and pins.vouch_for(
            endorsed_bytes(announcement, digest(signed)), claimed.endorsement
        ):
            mark = claimed
        elif any(each.vouch_for(signed, signatures) for each in former):
            mark = Replaced(None)
        else:
            pins.check(what, signed, signatures)
    pairs = msgspec.structs.asdict(signatures).items()
    if document["signatures"] != {party: base64.b64encode(s).decode() for party, s in pairs}:
        raise VerificationError(f"the {what}'s signatures were changed")
    return mark


def _listed(document: dict[str, Any], key: str) -> list[Any]:
    """`you` and `proof` are lists for several ids, and bare for one."""
    value = document.get(key)
    return value if isinstance(value, list) else [] if value is None else [value]


def _check_once_each(parts: Sequence[Standing]) -> None:
    if len({part.id for part in parts}) < len(parts):
        raise VerificationError("`you` holds an id twice, so it was changed")


def standings(outcome: Outcome) -> dict[str, Standing]:
    """Of each counted bidder."""
    return {name: Standing(name, True) for name, _ in outcome.counted or ()} | outcome.winners()


def yours(document: dict[str, Any]) -> list[Standing]:
    """The bidder's own parts, which count only once the document is verified."""
    return msgspec.convert(_listed(document, "you"), list[Standing])


def _outcome(document: dict[str, Any]) -> Outcome:
    outcome = msgspec.convert(document, Outcome)
    if parts := yours(document):
        _check_once_each(parts)
        signed = standings(outcome)
        if any(you != signed.get(you.id, Standing(you.id, False)) for you in parts):
            raise VerificationError("the outcome's `you` does not agree with its signed fields")
    return outcome


def _lines(document: dict[str, Any], summary: Summary) -> list[ProvenLine]:
    own = msgspec.convert(_listed(document, "you"), list[Line])
    proofs = msgspec.convert(_listed(document, "proof"), list[Proof])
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
    """The outcome or summary, if both parties signed every field of it but `stats`.

    With a summary come the lines that the document holds, each of them proven. `former` keys may
    be a thief's by now, so give them only for a document that was stored before their replacement.
    """
    what = "summary" if "root" in document else "outcome"
    try:
        document = document | {"replaced": msgspec.to_builtins(_mark(what, document, pins, former))}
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
    if not isinstance(found := verify_with_lines(text, pins, former)[0], Outcome):
        raise VerificationError("this is a summary, and not the whole outcome")
    return found
