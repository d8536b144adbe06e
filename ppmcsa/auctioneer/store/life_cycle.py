"""The states of an auction at the auctioneer. Every change of state goes through `move`."""

from typing import Literal, NamedTuple

from ppmcsa.link import requests
from ppmcsa.link.endings import EndState
from ppmcsa.storage.book import Book

State = Literal["open", "clearing", "cleared", "recovered", EndState]


class Rule(NamedTuple):
    shown_as: requests.State
    may_become: tuple[State, ...] = ()


LIFE_CYCLE: dict[State, Rule] = {
    # Both parties have signed the announcement. Every auction is stored in this state.
    "open": Rule("open", ("clearing", "cancelled", "lost")),
    # Bidding has closed. It opens again only if a wrong clock closed it before its deadline.
    "clearing": Rule("clearing", ("open", "cleared", "cancelled", "refused", "halted", "lost")),
    # The auctioneer has computed the outcome, and both parties have signed it.
    "cleared": Rule("cleared"),
    # A restore ended it, or its secrets were gone when it ended. It may have had an outcome.
    "lost": Rule("cancelled", ("recovered",)),
    # The outcome came from the agent, who may have stolen the key, so it is never endorsed.
    "recovered": Rule("cleared"),
    "cancelled": Rule("cancelled"),
    "refused": Rule("refused"),
    "halted": Rule("halted"),
}


class LifeCycle(Book):
    def state(self, name: str) -> State | None:
        row = self.db.execute("SELECT state FROM auctions WHERE name = ?", (name,)).fetchone()
        return row[0] if row else None

    def move(self, name: str, to: State) -> bool:
        """Change an auction's state if the table allows that, and return whether it did."""
        state = self.state(name)
        if state is None or to not in LIFE_CYCLE[state].may_become:
            return False
        self.db.execute("UPDATE auctions SET state = ? WHERE name = ?", (to, name))
        return True
