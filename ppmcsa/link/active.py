"""The messages between auctioneer and agent that only an active auction's attempt has."""

from typing import Annotated

import msgspec

from ppmcsa.link.exchange import MAX_BATCH
from ppmcsa.link.frames import Message, Refusal
from ppmcsa.market.types import MAX_BIDDERS
from ppmcsa.protocol.signing import Bytes16, Bytes32, Bytes64
from ppmcsa.protocol.submission import Submission

COMMITMENTS_PER_BIDDER = 64 * 40  # A buyer alone in its group has 39 output wires.
_COMMITMENTS_LIMIT = COMMITMENTS_PER_BIDDER * MAX_BIDDERS


class Admit(Message, frozen=True):
    """This asks the agent to admit submissions. A repeated one always gets the same answer."""

    KIND = 70
    LIMIT = 8192 * MAX_BATCH
    nonce: Bytes32
    submissions: Annotated[list[Submission], msgspec.Meta(max_length=MAX_BATCH)]


class Admitted(Message, frozen=True):
    """This gives, for each submission, the agent's signature on its receipt or a refusal."""

    KIND = 71
    LIMIT = 1024 * MAX_BATCH
    answers: Annotated[list[Bytes64 | Refusal], msgspec.Meta(max_length=MAX_BATCH)]


class Close(Message, frozen=True):
    """This starts an attempt. Its number lets the agent tell a stale connection from the newest."""

    KIND = 72
    nonce: Bytes32
    attempt: Annotated[int, msgspec.Meta(ge=1, lt=2**53)]
    book: Bytes32
    draw_commitment: Bytes32


class Closed(Message, frozen=True):
    KIND = 73
    draw_part: Bytes32


class Agreed(Message, frozen=True):
    """This answers `Plan`: the agent formed the same groups, and the circuit is in its budget."""

    KIND = 74
    and_gates: Annotated[int, msgspec.Meta(ge=0)]


class Offer(Message, frozen=True):
    """Both parties send each message from this one to `Inputs`, and `Matrix` and `Tables` too."""

    KIND = 75
    run: Bytes32
    point: bytes


class Answers(Message, frozen=True):
    KIND = 76
    LIMIT = 16384
    points: bytes


class Challenge(Message, frozen=True):
    KIND = 77
    key: Bytes16


class Response(Message, frozen=True):
    KIND = 78
    hashes: bytes


class Inputs(Message, frozen=True):
    KIND = 79
    LIMIT = 640 * MAX_BIDDERS
    input_hash_key: Bytes16
    gate_hash_key: Bytes16
    corrections: bytes


class Prepared(Message, frozen=True):
    """This says that the agent can now finish this run, even after a crash."""

    KIND = 80


class Decode(Message, frozen=True):
    """The auctioneer repeats this until answered, once it is locked: bound on disk to this run."""

    KIND = 81
    LIMIT = _COMMITMENTS_LIMIT
    nonce: Bytes32
    context: Bytes32
    commitments: bytes


class DecodeAndTag(Message, frozen=True):
    """The agent answers `Decode` with this, once it too is locked on the run."""

    KIND = 82
    LIMIT = _COMMITMENTS_LIMIT
    commitments: bytes
    tag: Bytes32


class Tag(Message, frozen=True):
    """The auctioneer sends its tag if the agent's was as expected. The answer is `Decision`."""

    KIND = 83
    nonce: Bytes32
    tag: Bytes32
