"""The signed outcome or summary, and how anybody checks it offline."""

import base64
import json
from collections.abc import Sequence
from typing import Any

import msgspec

from ppmcsa.errors import InputError, VerificationError
from ppmcsa.market.outcome import Outcome, Signatures, Standing
from ppmcsa.protocol.signing import Pins, canonical_json, statement
from ppmcsa.protocol.summary import Line, Proof, ProvenLine, Summary

MAX_OUTCOME_BYTES = 1_000_000_000
_UNSIGNED = {"outcome": ("signatures", "stats", "you"), "summary": ("signatures", "you", "proof")}


def signed_bytes(outcome: Outcome) -> bytes:
    unsigned = msgspec.structs.replace(outcome, signatures=None, stats=None)
    return statement("outcome", canonical_json(unsigned))


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    # Readers disagree on which of two values counts, so a signature must not cover just one.
    fields = dict(pairs)
    if len(fields) < len(pairs):
        raise VerificationError("the outcome repeats a key, so it was changed after signing")
    return fields


def _parse(text: str | bytes) -> dict[str, Any]:
    try:
        document = json.loads(text, object_pairs_hook=_without_repeats)
    except (ValueError, RecursionError) as fault:
        raise InputError(f"the outcome is not JSON: {fault}") from None
    if not isinstance(document, dict) or "signatures" not in document:
        raise VerificationError(
            "this JSON has no signatures; use that of `result --json` or `auction close --json`"
        )
    return document


def _check_signatures(what: str, document: dict[str, Any], pins: Pins) -> None:
    signatures = msgspec.convert(document["signatures"], Signatures)
    # The fields as they stand, not as this release knows them: an added one is caught too.
    fields = {key: value for key, value in document.items() if key not in _UNSIGNED[what]}
    pins.check(what, statement(what, canonical_json(fields)), signatures)
    pairs = msgspec.structs.asdict(signatures).items()
    if document["signatures"] != {party: base64.b64encode(s).decode() for party, s in pairs}:
        raise VerificationError(f"the {what}'s signatures were changed")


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


def _outcome(document: dict[str, Any]) -> Outcome:
    outcome = msgspec.convert(document, Outcome)
    if yours := msgspec.convert(_listed(document, "you"), list[Standing]):
        _check_once_each(yours)
        signed = standings(outcome)
        if any(you != signed.get(you.id, Standing(you.id, False)) for you in yours):
            raise VerificationError("the outcome's `you` does not agree with its signed fields")
    return outcome


def _lines(document: dict[str, Any], summary: Summary) -> list[ProvenLine]:
    yours = msgspec.convert(_listed(document, "you"), list[Line])
    proofs = msgspec.convert(_listed(document, "proof"), list[Proof])
    if len(yours) != len(proofs):
        raise VerificationError("each line under `you` needs one `proof`, so this was changed")
    _check_once_each(yours)
    lines = list(map(ProvenLine, yours, proofs))
    for line in lines:
        summary.check(line)
    return lines


def verify_with_lines(text: str | bytes, pins: Pins) -> tuple[Outcome | Summary, list[ProvenLine]]:
    """The outcome or summary, if both parties signed every field of it but `stats`.

    With a summary come the lines that the document holds, each of them proven.
    """
    document = _parse(text)
    what = "summary" if "root" in document else "outcome"
    try:
        _check_signatures(what, document, pins)
        if what == "outcome":
            return _outcome(document), []
        summary = msgspec.convert(document, Summary)
        return summary, _lines(document, summary)
    except (ValueError, RecursionError, msgspec.MsgspecError) as fault:
        raise VerificationError(f"the {what} was changed after signing: {fault}") from None


def verify_either(text: str | bytes, pins: Pins) -> Outcome | Summary:
    return verify_with_lines(text, pins)[0]


def verify(text: str | bytes, pins: Pins) -> Outcome:
    if not isinstance(found := verify_either(text, pins), Outcome):
        raise VerificationError("this is a summary, and not the whole outcome")
    return found


def verify_summary(text: str | bytes, pins: Pins) -> Summary:
    if not isinstance(found := verify_either(text, pins), Summary):
        raise VerificationError("this is a whole outcome, and not a summary")
    return found
