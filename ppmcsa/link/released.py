"""The sentences by which releases up to 0.3 tell some reasons apart. They can never change.

Those releases have one code for several reasons, and look at the words beside it. So the words
still cross the link, and lie in older stores. Only this file turns them into codes and back.
"""

from ppmcsa.link.endings import REASONS
from ppmcsa.link.frames import Refusal

_OPENINGS = {
    "the agent's operator cancelled it": "cancelled-by-agent",
    "by the agent's clock the deadline has not come": "too-early",
    "the circuit is over the agent's budget": "over-budget",
    "the agent was restored from a backup": "restored",
    "the auctioneer was restored from a backup": "restored",
    "the agent has neither its sealing key nor its lock": "secrets-missing",
    "the auctioneer has neither its sealing key nor its lock": "secrets-missing",
    "the agent's store is older than its lock": "older-than-lock",
}
_SENTENCES = {reason: opening for opening, reason in _OPENINGS.items()}
_MAY_KNOW = "a party may know the outcome"


def released_reason(sentence: str | None) -> str | None:
    """Return the code that a released sentence stands for, if it stands for one."""
    found = (code for opening, code in _OPENINGS.items() if (sentence or "").startswith(opening))
    return next(found, None)


def released_may_know(sentence: str | None) -> bool:
    """Tell whether a sentence in an older store says that a party may know the outcome."""
    return (sentence or "").endswith(_MAY_KNOW)


def for_the_link(code: str, detail: str) -> Refusal:
    """Write a refusal with the code and the words by which every release knows it."""
    if code == "too-early":
        return Refusal("unavailable", _SENTENCES[code])
    if code == "cancelled-by-agent" and released_reason(detail) != code:
        detail = f"{_SENTENCES[code]}; {detail}"
    return Refusal(REASONS[code].on_the_link if code in REASONS else code, detail)
