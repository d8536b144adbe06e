"""The states of an auction at the agent. Every change of state goes through `move`."""

from typing import Literal, NamedTuple

from ppmcsa.link import requests
from ppmcsa.link.endings import EndState
from ppmcsa.storage.book import Book

State = Literal["open", "clearing", "decided", "countersigned", "recovered", EndState]


class Rule(NamedTuple):
    shown_as: requests.State
    may_become: tuple[State, ...] = ()


LIFE_CYCLE: dict[State, Rule] = {
    # The agent has signed the announcement. Every auction is stored in this state.
    "open": Rule("open", ("clearing", "cancelled", "halted", "lost")),
    # The auctioneer has begun an attempt, so the book is closed.
    "clearing": Rule("clearing", ("decided", "cancelled", "refused", "halted", "lost")),
    # The agent has computed the outcome and signed it.
    "decided": Rule("cleared", ("countersigned",)),
    # The auctioneer has signed that same outcome, and handed its dossier over.
    "countersigned": Rule("cleared"),
    # A restore ended it, or its secrets were gone when it ended. It may have had an outcome.
    "lost": Rule("cancelled", ("recovered",)),
    # The outcome came from the auctioneer, who may have stolen the key, so it is never endorsed.
    "recovered": Rule("cleared"),
    "cancelled": Rule("cancelled"),
    "refused": Rule("refused"),
    "halted": Rule("halted"),
}
LIVE: tuple[State, ...] = ("open", "clearing")
COMPUTED: tuple[State, ...] = ("decided", "countersigned")
WITH_DOSSIER: tuple[State, ...] = ("countersigned", "recovered")


class LifeCycle(Book):
    def state(self, nonce: bytes) -> State | None:
        row = self.db.execute("SELECT state FROM auctions WHERE nonce = ?", (nonce,)).fetchone()
        return row[0] if row else None

    def in_states(self, *states: State) -> list[bytes]:
        """Return the nonces of the auctions that are in any of these states."""
        query = "SELECT nonce FROM auctions WHERE state = ?"
        return [nonce for state in states for (nonce,) in self.db.execute(query, (state,))]

    def move(self, nonce: bytes, to: State) -> bool:
        """Change an auction's state if the table allows that, and return whether it did."""
        state = self.state(nonce)
        if state is None or to not in LIFE_CYCLE[state].may_become:
            return False
        self.db.execute("UPDATE auctions SET state = ? WHERE nonce = ?", (to, nonce))
        return True

    def is_lost(self, nonce: bytes) -> bool:
        """Whether an auction is unknown, or lost, or live with neither sealing key nor lock."""
        state = self.state(nonce)
        return state in (None, "lost") or (state in LIVE and self.keyring.has_lost(nonce))
