import io
import random

import msgpack
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ppmcsa import Parameters
from ppmcsa.errors import LinkError, RefusedError
from ppmcsa.link import exchange, frames, requests
from ppmcsa.link.frames import HEADER, MAX_FRAME, Message
from ppmcsa.protocol.announcement import Terms
from ppmcsa.protocol.submission import Entry, Submission

KEY, TERMS = bytes(32), Terms(auction="a", parameters=Parameters())
TYPES = [kind for kind in Message.__subclasses__() if kind is not frames.Refusal]
SAMPLES = [
    exchange.Propose(TERMS, KEY, KEY),
    exchange.Clear(KEY, KEY, KEY, b"x", [Entry("buy", "b", 1, None, (0.5, 2.0), b"y", b"z")]),
    exchange.Plan(KEY, [1], [[0, 2], [3]]),
    exchange.Decision(KEY, b"\1", bytes(64)),
    requests.Open(TERMS, {"g": KEY}),
    requests.Submit("a", Submission("sell", "s", 1, 2, announcement=KEY, signature=bytes(64))),
]


def wire(message):
    return b"".join(header + body for header, body in frames.encode(message))


def decode(data, expected=TYPES):
    """None if the data ends early."""
    stream, decoder = io.BytesIO(data), frames.Decoder(expected)
    while len(header := stream.read(HEADER.size)) == HEADER.size:
        length = decoder.header(header)
        if len(body := stream.read(length)) < length:
            break
        if body and (message := decoder.body(body)) is not None:
            return message
    return None


def fate(data):
    """Any other exception fails the test."""
    try:
        return "truncated" if decode(data) is None else "decoded"
    except (LinkError, RefusedError):
        return "refused"


@pytest.mark.parametrize("size", [32, 2**16 - 1, 2**16, MAX_FRAME - 6])
def test_tables_that_are_not_copied_are_msgpack_all_the_same(size):
    chunk = random.Random(size).randbytes(size)
    body = msgpack.packb([chunk])
    sent = wire(exchange.Tables(memoryview(chunk)))
    assert sent == HEADER.pack(len(body), 1, exchange.Tables.KIND, 0) + body
    assert decode(sent).chunk == chunk


def test_kinds_are_distinct():
    assert len({0, frames.Refusal.KIND, *(kind.KIND for kind in TYPES)}) == len(TYPES) + 2 > 20


@pytest.mark.parametrize("message", [*SAMPLES, exchange.Matrix(bytes(2 * MAX_FRAME + 5))], ids=repr)
def test_round_trip(message):
    assert decode(frames.PULSE + wire(message)) == message
    assert decode(wire(message)[:-1]) is None


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (HEADER.pack(1, 2, exchange.Matrix.KIND, 0), "version 2"),
        (HEADER.pack(1, 1, exchange.Ping.KIND, 0), "out of order"),
        (HEADER.pack(MAX_FRAME + 1, 1, exchange.Matrix.KIND, 0), "over its limit"),
        (HEADER.pack(9000, 1, exchange.Start.KIND, 0), "over its limit"),
        (HEADER.pack(0, 1, exchange.Matrix.KIND, 0), "empty"),
        (HEADER.pack(5, 1, exchange.Matrix.KIND, 1), "last frame"),
        ((HEADER.pack(MAX_FRAME, 1, exchange.Matrix.KIND, 1) + bytes(MAX_FRAME)) * 62, "limit"),
        (HEADER.pack(5, 1, exchange.Matrix.KIND, 0) + b"\xdd\xff\xff\xff\xff", "malformed"),
        (HEADER.pack(5000, 1, exchange.Matrix.KIND, 0) + b"\x91" * 5000, "malformed"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bounds(data, cause):
    with pytest.raises(LinkError, match=cause):
        decode(data, [exchange.Matrix, exchange.Start])


def test_fuzzed_bytes():
    rng, fates = random.Random(0), set()
    for _ in range(20_000):
        data = bytearray(wire(rng.choice(SAMPLES)))
        for _ in range(rng.randint(1, 3)):
            data[rng.randrange(len(data))] = rng.randrange(256)
        fates.add(fate(bytes(data)))
    assert fates == {"truncated", "decoded", "refused"}


ATOMS = (
    st.none()
    | st.booleans()
    | st.integers(-(2**63), 2**64 - 1)
    | st.floats()
    | st.text(max_size=5)
    | st.sampled_from([b"", KEY, bytes(64)])
)
VALUES = st.recursive(ATOMS, lambda x: st.lists(x) | st.dictionaries(st.text(), x), max_leaves=4)


@settings(max_examples=300)
@given(st.sampled_from(SAMPLES), st.randoms(use_true_random=True), VALUES)
def test_fuzzed_structures(message, rng, value):
    parent = fields = msgpack.unpackb(wire(message)[HEADER.size :])
    while True:
        key = rng.choice(list(parent) if isinstance(parent, dict) else range(len(parent)))
        if not (isinstance(parent[key], list | dict) and parent[key] and rng.random() < 0.8):
            break
        parent = parent[key]
    parent[key] = value
    body = msgpack.packb(fields)
    assert fate(HEADER.pack(len(body), 1, message.KIND, 0) + body) != "truncated"


def test_a_message_does_not_show_its_contents():
    assert repr(exchange.OutputLabels(b"secret")) == "OutputLabels(...)"
