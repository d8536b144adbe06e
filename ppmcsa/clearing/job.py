"""What both parties derive alike from a closed auction's public values."""

from collections.abc import Iterable
from itertools import pairwise

import msgspec
from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey

from ppmcsa.circuits.auction import AuctionCircuit
from ppmcsa.circuits.layout import Layout
from ppmcsa.errors import LinkError
from ppmcsa.garbling.backend import Bits
from ppmcsa.link.exchange import Plan
from ppmcsa.link.threads import in_thread
from ppmcsa.market.grouping import form_groups
from ppmcsa.market.outcome import Outcome, in_public_order, settle
from ppmcsa.protocol.announcement import Announcement
from ppmcsa.protocol.shares import Party, Share
from ppmcsa.protocol.signing import digest, statement
from ppmcsa.protocol.submission import Entry

_OPENED_AT_ONCE = 1000  # Between chances to be cancelled.


class Job:
    """An announcement and its submissions, in the order of their ids."""

    def __init__(self, announcement: Announcement, entries: list[Entry]) -> None:
        self.terms = announcement.terms
        self.announcement = announcement.digest()
        self.entries = entries
        for entry in entries:
            entry.check(self.terms)
        in_order = all(a.bidder < b.bidder for a, b in pairwise(entries))
        if not in_order or any(entry.kind == "withdraw" for entry in entries):
            raise LinkError("the submissions are not one for each bidder, in the order of the ids")
        self.digests = [digest(entry.signed_bytes(self.announcement)) for entry in entries]

    def commitment(self, draw_part: bytes) -> bytes:
        """It covers the submissions, so that none can change once the draw can be known."""
        submissions = digest(b"".join(self.digests))
        return digest(statement("draw commitment", self.announcement, submissions, draw_part))

    async def open_shares(
        self, party: Party, key: X25519PrivateKey
    ) -> tuple[dict[str, Share], list[int]]:
        """This party's shares, and the positions of the bundles that did not open."""

        def open_some(some: list[Entry]) -> list[Share | None]:
            return [entry.open(self.terms, self.announcement, party, key) for entry in some]

        opened: list[Share | None] = []
        for start in range(0, len(self.entries), _OPENED_AT_ONCE):
            opened += await in_thread(open_some, self.entries[start : start + _OPENED_AT_ONCE])
        shares = {e.bidder: share for e, share in zip(self.entries, opened, strict=True) if share}
        return shares, [at for at, share in enumerate(opened) if not share]

    def without(self, excluded: Iterable[int]) -> dict[int, Entry]:
        left_out = set(excluded)
        if any(at >= len(self.entries) for at in left_out):
            raise LinkError("the peer excluded a bidder that does not exist")
        return {at: entry for at, entry in enumerate(self.entries) if at not in left_out}

    def form_groups(self, excluded: Iterable[int]) -> list[list[int]]:
        counted = self.without(excluded)
        locations = {e.bidder: e.location for e in counted.values() if e.location}
        position = {entry.bidder: at for at, entry in counted.items()}
        groups = form_groups(locations, self.terms.parameters, self.terms.geographic)
        return [[position[buyer] for buyer in group] for group in groups]


class PlannedJob:
    """A job with its draw, exclusions and groups, which together fix the circuit."""

    def __init__(self, job: Job, plan: Plan, agent_draw_part: bytes) -> None:
        self._job = job
        self._counted = counted = job.without(plan.excluded)
        grouped = sorted(at for group in plan.groups for at in group)
        if grouped != [at for at in counted if counted[at].location] or not all(plan.groups):
            raise LinkError("the groups do not hold each counted buyer once")
        self.groups = in_public_order((counted[at].bidder for at in g) for g in plan.groups)
        self.excluded = [job.entries[at].bidder for at in sorted(set(plan.excluded))]

        tossed = digest(statement("draw", job.announcement, plan.draw_part, agent_draw_part))
        self.draw = tossed.hex() if job.terms.draw is None else job.terms.draw
        offers = {entry.bidder: entry.channels for entry in counted.values() if entry.channels}
        layout = Layout(job.terms.parameters, self.draw, offers, self.groups)
        self.circuit = AuctionCircuit(job.terms.circuit, layout)

    def outcome(self, bits: Bits) -> Outcome:
        """Not yet signed."""
        job = self._job
        outcome = settle(
            self.circuit.decode(bits),
            auction=job.terms.auction,
            parameters=job.terms.parameters,
            draw=self.draw,
            groups=self.groups,
            excluded=self.excluded,
        )
        counted = tuple((entry.bidder, job.digests[at]) for at, entry in self._counted.items())
        return msgspec.structs.replace(outcome, announcement=job.announcement, counted=counted)
