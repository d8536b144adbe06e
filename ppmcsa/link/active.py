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
    """On the forwarding link. The same submission gets the same answer, however often it comes."""

    KIND = 70
    LIMIT = 8192 * MAX_BATCH
    nonce: Bytes32
    submissions: Annotated[list[Submission], msgspec.Meta(max_length=MAX_BATCH)]


class Admitted(Message, frozen=True):
    """For each submission, the agent's signature on its receipt, or why not."""

    KIND = 71
    LIMIT = 1024 * MAX_BATCH
    answers: Annotated[list[Bytes64 | Refusal], msgspec.Meta(max_length=MAX_BATCH)]


class Close(Message, frozen=True):
    """Starts an attempt. Its number lets the agent tell a stale connection from the newest."""

    KIND = 72
    nonce: Bytes32
    attempt: Annotated[int, msgspec.Meta(ge=1, lt=2**53)]
    book: Bytes32
    draw_commitment: Bytes32


class Closed(Message, frozen=True):
    KIND = 73
    draw_part: Bytes32


class Agreed(Message, frozen=True):
    """The answer to `Plan`: the agent formed the same groups, and the circuit is in its budget."""

    KIND = 74
    and_gates: Annotated[int, msgspec.Meta(ge=0)]


class Offer(Message, frozen=True):
    """From here to `Inputs`, with `Matrix` and `Tables`, both parties send each message."""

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
    """The agent can now finish this run, even after a crash."""

    KIND = 80


class Decode(Message, frozen=True):
    """Sent once the auctioneer is locked, and repeated until it is answered."""

    KIND = 81
    LIMIT = _COMMITMENTS_LIMIT
    nonce: Bytes32
    context: Bytes32
    commitments: bytes


class DecodeAndTag(Message, frozen=True):
    """Sent once the agent is locked."""

    KIND = 82
    LIMIT = _COMMITMENTS_LIMIT
    commitments: bytes
    tag: Bytes32


class Tag(Message, frozen=True):
    """The auctioneer's, if the agent's was as expected. The answer is `Decision`."""

    KIND = 83
    nonce: Bytes32
    tag: Bytes32
