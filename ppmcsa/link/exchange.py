"""The messages between auctioneer and agent. The auctioneer starts each conversation."""

from typing import Annotated

import msgspec

from ppmcsa.link.endings import Cause
from ppmcsa.link.frames import MAX_FRAME, Message
from ppmcsa.market.lot import MAX_LOT_BYTES
from ppmcsa.market.types import MAX_BIDDERS
from ppmcsa.protocol.announcement import Terms
from ppmcsa.protocol.signing import Bytes16, Bytes32, Bytes64
from ppmcsa.protocol.submission import Entry

Position = Annotated[int, msgspec.Meta(ge=0, lt=MAX_BIDDERS)]
"""A bidder's place in `Clear.entries`."""
Positions = Annotated[list[Position], msgspec.Meta(max_length=MAX_BIDDERS)]
Time = Annotated[float, msgspec.Meta(ge=0, le=1e12)]
"""The sender's clock, in seconds since 1970."""
Release = Annotated[str, msgspec.Meta(pattern=r"\A[0-9A-Za-z.+-]{1,32}\Z")]
MAX_FORGOTTEN = 100
MAX_BATCH = 256


def release_of(release: str | None, revision: int) -> str:
    """The first two releases state only their revision, which is their minor number."""
    return release or f"0.{min(max(revision, 1), 2)}"


class Ping(Message, frozen=True):
    """Also names auctions, by nonce, that will never clear."""

    KIND = 10
    forget: list[Bytes32]
    revision: int = 1
    halted: tuple[tuple[Bytes32, Cause], ...] = ()
    release: Release | None = None
    time: Time | None = None


class Pong(Message, frozen=True):
    KIND = 11
    LIMIT = MAX_FRAME
    kernel: str
    gate_budget: int
    revision: int = 1
    obstacle: str | None = None
    """Why the agent cannot do its work now."""
    live: list[Bytes32] | None = None
    """The auctions that it can still clear, by nonce."""
    release: Release | None = None
    time: Time | None = None
    started: Bytes16 | None = None
    """Drawn at each start, since the store may have been restored in between."""
    cancelled: tuple[Bytes32, ...] = ()
    """The latest auctions that its own operator ended."""


class Propose(Message, frozen=True):
    KIND = 12
    LIMIT = 8192 + MAX_LOT_BYTES
    terms: Terms
    nonce: Bytes32
    auctioneer_key: Bytes32


class Countersign(Message, frozen=True):
    KIND = 13
    agent_key: Bytes32
    signature: Bytes64


class Preview(Message, frozen=True):
    """Semi-honest submissions to open ahead of the close. The answer is an empty `Admitted`."""

    KIND = 14
    LIMIT = 700 * MAX_BATCH
    nonce: Bytes32
    entries: Annotated[list[Entry], msgspec.Meta(max_length=MAX_BATCH)]


class Ahead(Message, frozen=True):
    """Starts the base OTs of an auction's first attempt: `Offer` and `Answers` follow."""

    KIND = 15
    nonce: Bytes32


class Clear(Message, frozen=True):
    """Starts a run. The answer is `Toss`, or `Decision` if an earlier run finished."""

    KIND = 20
    LIMIT = 700 * MAX_BIDDERS
    nonce: Bytes32
    run: Bytes32
    draw_commitment: Bytes32
    ot_offer: bytes
    entries: Annotated[list[Entry], msgspec.Meta(max_length=MAX_BIDDERS)]
    revision: int = 1


class Toss(Message, frozen=True):
    KIND = 21
    LIMIT = 16384
    draw_part: Bytes32
    ot_answers: bytes


class Opened(Message, frozen=True):
    KIND = 22
    LIMIT = MAX_FRAME
    excluded: Positions


class Plan(Message, frozen=True):
    KIND = 23
    LIMIT = MAX_FRAME
    draw_part: Bytes32
    excluded: Positions
    groups: Annotated[list[Positions], msgspec.Meta(max_length=MAX_BIDDERS)]


class Matrix(Message, frozen=True):
    KIND = 24
    LIMIT = 640 * MAX_BIDDERS
    columns: bytes


class Start(Message, frozen=True):
    KIND = 25
    hash_key: Bytes16
    label_seed: Bytes16
    and_gates: Annotated[int, msgspec.Meta(ge=0)]


class Tables(Message, frozen=True):
    KIND = 26
    AWAITS_ANSWER = False
    LIMIT = MAX_FRAME
    chunk: memoryview
    """Decoded in place."""


class OutputLabels(Message, frozen=True):
    KIND = 27
    LIMIT = 640 * MAX_BIDDERS
    labels: bytes


class Decision(Message, frozen=True):
    """Sent for one run of an auction only, and only once its outcome is on the agent's disk."""

    KIND = 28
    LIMIT = MAX_FRAME
    run: Bytes32
    decoding_bits: bytes
    """Empty in an active auction."""
    signature: Bytes64
    summary_signature: Bytes64 | None = None
