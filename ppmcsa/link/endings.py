"""How an auction ends without an outcome, in the words that logs and the gateway give."""

from typing import Literal

from ppmcsa.errors import RefusedError

Cause = Literal["books", "draw", "groups", "transfer", "results"]

CAUSES: dict[Cause, str] = {
    "books": "the parties hold different submissions",
    "draw": "a party changed its part of the draw",
    "groups": "the parties formed different groups",
    "transfer": "an oblivious transfer failed its check",
    "results": "the two circuits did not give the same result",
}
MAY_KNOW = "a party may know the outcome"
MAY_EXIST = f"an outcome may exist; {MAY_KNOW}"
RESTORED = f"was restored from a backup, and later receipts are gone; {MAY_EXIST}"
CANCELLED_BY_AGENT = "the agent's operator cancelled it"
OVER_BUDGET = "the circuit is over the agent's budget"
TOO_EARLY = "by the agent's clock the deadline has not come"
AFTER_A_HALT = (
    "the peer ran altered code, or a store or memory is damaged; keep both parties' logs and "
    "stores, tell the bidders, and find the cause before you hold another auction"
)


class EndingError(RefusedError):
    """What this party found ends the auction for good."""


class OlderThanLockError(EndingError):
    def __init__(self, party: str) -> None:
        super().__init__("lost", f"the {party}'s store is older than its lock; {MAY_EXIST}")


class HaltError(EndingError):
    """The parties disagree where honest ones cannot."""

    def __init__(self, cause: Cause) -> None:
        super().__init__(f"halted-{cause}", CAUSES[cause])
        self.cause = cause


def halt_cause(code: str) -> Cause | None:
    """From a refusal's code, whether the halt was found here or reported by the peer."""
    return next((cause for cause in CAUSES if code == f"halted-{cause}"), None)


def explained(why: str | None, locked: bool) -> str | None:
    """After a lock, walking away must not look like an innocent refusal."""
    if not locked or (why or "").endswith(f"; {MAY_KNOW}"):
        return why
    return f"{why}; {MAY_KNOW}" if why else MAY_KNOW
