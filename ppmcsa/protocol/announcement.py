"""An auction's public terms, and the two keys that bidders seal their shares to."""

import msgspec

from ppmcsa.choices import CIRCUITS, PUBLICATIONS, SECURITY_MODES
from ppmcsa.errors import InputError, RefusedError
from ppmcsa.market.fields import settle_defaults, written
from ppmcsa.market.lot import Lot
from ppmcsa.market.outcome import Signatures
from ppmcsa.market.types import (
    MAX_OFFERED,
    Parameters,
    check_choice,
    check_draw,
    check_name,
    check_range,
)
from ppmcsa.protocol.signing import Bytes32, Pins, canonical_json, digest, statement

_YEAR_9999 = 253_370_764_800


class Terms(msgspec.Struct, frozen=True, kw_only=True, omit_defaults=True):
    """What the operator chooses."""

    auction: str
    parameters: Parameters
    circuit: str = written("search")
    geographic: bool = written(False)
    draw: str | None = written(None)
    """None: the parties toss it after the close."""
    closes_at: int | None = written(None)
    """In seconds since 1970. None: the operator closes by hand."""
    security: str = "semi-honest"
    publish: str = "all"
    vetted: bool = False
    """Whether the agent admits only the bidders on its own roster."""
    lot: Lot | None = None

    def __post_init__(self) -> None:
        check_name(self.auction)
        check_choice("circuit", self.circuit, CIRCUITS)
        if self.circuit != "search":
            self.parameters.check_true_mcsa(f"--circuit {self.circuit}")
        check_draw(self.draw or "")
        check_range("the deadline, in seconds since 1970,", self.closes_at or 0, 0, _YEAR_9999)
        check_choice("security", self.security, SECURITY_MODES)
        check_choice("publish", self.publish, PUBLICATIONS)
        if self.active and self.parameters.grouping != "largest-first":
            raise InputError(
                "in an active auction both parties form the groups, and only largest-first is "
                "sure to give both the same; leave out --grouping"
            )
        if self.vetted and not self.active:
            raise InputError(
                "the agent admits bidders only in an active auction; with --vetted, give "
                "--security active"
            )
        if self.lot:
            self.lot.check_area(self.geographic)
        settle_defaults(self)

    @property
    def active(self) -> bool:
        return self.security == "active"

    @property
    def garblers(self) -> int:
        return 2 if self.active else 1

    def options_after(self, revision: int) -> list[str]:
        """Those of these terms that a daemon of this revision does not know."""
        p = self.parameters
        options = (
            ("--security active", 2, self.active),
            ("--publish totals", 2, self.publish != "all"),
            ("--reserve", 2, p.reserve is not None),
            ("--max-offer", 2, p.max_offer != MAX_OFFERED),
            (f"--mechanism {p.mechanism}", 3, p.mechanism != "true-mcsa"),
            ("--vetted", 3, self.vetted),
            ("a [lot]", 3, self.lot is not None),
        )
        return [option for option, since, used in options if used and since > revision]

    def check_known_to(self, role: str, revision: int) -> None:
        """An older daemon would drop what it does not know, and carry on without it."""
        if unknown := self.options_after(revision):
            raise RefusedError(
                "conflict",
                f"the {role}'s release does not know {' or '.join(unknown)}; "
                f"upgrade the {role} and restart it, or leave that out",
            )


class Announcement(msgspec.Struct, frozen=True):
    terms: Terms
    nonce: Bytes32
    auctioneer_key: Bytes32
    agent_key: Bytes32

    def signed_bytes(self) -> bytes:
        return statement("announcement", canonical_json(self))

    def digest(self) -> bytes:
        return digest(self.signed_bytes())


class SignedAnnouncement(msgspec.Struct, frozen=True):
    announcement: Announcement
    signatures: Signatures

    def is_by(self, pins: Pins) -> bool:
        return pins.vouch_for(self.announcement.signed_bytes(), self.signatures)

    def verified(self, pins: Pins) -> Announcement:
        """Unless the agent signs, the auctioneer can pass off its own key as the agent's."""
        pins.check("announcement", self.announcement.signed_bytes(), self.signatures)
        return self.announcement


def endorsed_bytes(announcement: bytes, result: bytes) -> bytes:
    """Of the digests of an announcement's signed bytes, and of its published result's."""
    return statement("endorsement", announcement, result)


class Endorsement(msgspec.Struct, frozen=True):
    """Both present keys' word for a result that each party stored before a key was replaced."""

    result: Bytes32
    signatures: Signatures


class Notice(SignedAnnouncement, frozen=True, omit_defaults=True):
    """What the gateway serves. The state and its reason are not signed."""

    state: str
    reason: str | None = None
    """Why an auction ended without an outcome."""
    endorsement: Endorsement | None = None

    def is_endorsed_by(self, pins: Pins) -> bool:
        if not (given := self.endorsement):
            return False
        signed = endorsed_bytes(self.announcement.digest(), given.result)
        return pins.vouch_for(signed, given.signatures)


class Listed(msgspec.Struct, frozen=True):
    terms: Terms
    state: str

    @classmethod
    def of(cls, terms: Terms, state: str) -> "Listed":
        """Of a lot only its title, so that many fit one reply."""
        lot = Lot(title=terms.lot.title) if terms.lot else None
        return cls(msgspec.structs.replace(terms, lot=lot), state)


class Listing(msgspec.Struct, frozen=True):
    """The live auctions, as the gateway serves them. Nothing in it is signed."""

    auctions: list[Listed]
