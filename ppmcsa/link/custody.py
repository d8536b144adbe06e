"""The messages by which the parties come to hold the same signed outcomes."""

from typing import Annotated

import msgspec

from ppmcsa.link.exchange import MAX_BATCH
from ppmcsa.link.frames import MAX_FRAME, Message
from ppmcsa.market.outcome import Outcome, Signatures
from ppmcsa.protocol.announcement import SignedAnnouncement
from ppmcsa.protocol.signing import Bytes32, Bytes64
from ppmcsa.protocol.submission import Submission

_Nonces = Annotated[list[Bytes32], msgspec.Meta(max_length=200_000)]
UNEXPECTED_BYTES = 16 * MAX_FRAME
"""The limit on a dossier of an auction that its taker knows, and knows no outcome or loss of."""


class Survey(Message, frozen=True):
    KIND = 30


class Held(Message, frozen=True):
    """The answer to `Survey`: the auctions that the agent has decided, by nonce."""

    KIND = 31
    LIMIT = 16 * MAX_FRAME
    with_dossier: _Nonces
    without: _Nonces


class Handover(Message, frozen=True):
    """The sender will give this auction's dossier."""

    KIND = 32
    LIMIT = MAX_FRAME
    announcement: SignedAnnouncement


class Retrieve(Message, frozen=True):
    """The agent is to answer with this auction's `Handover`, and give its dossier."""

    KIND = 33
    nonce: Bytes32


class Dossier(Message, frozen=True):
    """With the counted messages, all that it takes to serve a cleared auction. All is signed."""

    KIND = 34
    LIMIT = 256 * MAX_FRAME
    announcement: SignedAnnouncement
    outcome: bytes
    """The canonical JSON that was signed, so that nothing is parsed before it is checked."""
    signatures: Signatures
    signers: bytes
    """Each counted bidder's key and signature. A key that was not stored is zeros."""
    signers_signature: Bytes64
    """The auctioneer's. Without it, the agent could choose whose key unlocks a line."""
    salts: bytes = b""
    excluded: bytes = b""
    summary_signatures: Signatures | None = None
    """The last three rebuild the summary, if the auction publishes totals."""

    def ids(self) -> list[str]:
        return [
            bidder for bidder, _ in msgspec.json.decode(self.outcome, type=Outcome).counted or ()
        ]


class Wanted(Message, frozen=True):
    """The answer to `Handover`; and to `Dossier`, of the messages. False ends the conversation."""

    KIND = 35
    wanted: bool


class Counted(Message, frozen=True):
    """The next counted messages, in the order of the ids."""

    KIND = 36
    AWAITS_ANSWER = False
    LIMIT = 8192 * MAX_BATCH
    messages: Annotated[list[Submission], msgspec.Meta(min_length=1, max_length=MAX_BATCH)]


class Endorse(Message, frozen=True):
    """Asks the agent to vouch, under its present key, for a result in its own store."""

    KIND = 37
    nonce: Bytes32


class Endorsed(Message, frozen=True):
    KIND = 38
    signature: Bytes64
