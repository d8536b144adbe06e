import json
from contextlib import suppress
from itertools import count

import pytest

from ppmcsa import RefusedError
from ppmcsa.link.requests import LIVE_STATES
from ppmcsa.protocol.shares import PARTIES, other
from tests.active.altered import alter
from tests.markets import EXAMPLE
from tests.standing import Standing, until

_names = count()


class Duel(Standing):
    """A market in which one party, the cheat, can be given other code, and the other is watched."""

    def __init__(self, folder, cheat):
        super().__init__(folder)
        self.cheat, self.honest = cheat, other(cheat)
        self.configure("auctioneer", limits={"retry_seconds": 0.2})
        for role in PARTIES:
            self.configure(role, log_format="json")
        self.forget_notes()

    def run_as(self, role, *changes):
        if role in self.processes:
            self.kill(role)
        self.start(role, altered=(alter, self.folder / f"{role}.notes", *changes))

    def cheats(self, *changes):
        self.run_as(self.cheat, *changes)

    def notes(self, role, what):
        found = map(json.loads, (self.folder / f"{role}.notes").read_text().splitlines())
        return [note for note in found if note["what"] == what]

    def sent(self, role):
        return [note["kind"] for note in self.notes(role, "sent")]

    def forget_notes(self):
        for role in PARTIES:
            (self.folder / f"{role}.notes").write_text("")

    def auction(self, market=EXAMPLE, security="active", **terms):
        return self.open(f"n{next(_names)}", market, security=security, **terms)

    def events_of(self, role, auction):
        return [event for event in self.events(role) if event["auction"] == auction.name]

    def tidy(self):
        for status in self.operator.auctions():
            if status.state in LIVE_STATES:
                with suppress(RefusedError):  # It may have ended meanwhile.
                    self.operator.cancel(status.terms.auction, force=True)
        until(lambda: not any(map(self.sealing_keys, PARTIES)))


@pytest.fixture(scope="session")
def duels(tmp_path_factory):
    made = {}

    def against(cheat):
        if cheat not in made:
            duel = made[cheat] = Duel(tmp_path_factory.mktemp(cheat), cheat)
            duel.start("gateway").run_as(duel.honest, "observed")
        made[cheat].forget_notes()
        return made[cheat]

    yield against
    for duel in made.values():
        duel.kill()


@pytest.fixture(params=PARTIES)
def duel(request, duels):
    yield (made := duels(request.param))
    made.tidy()
