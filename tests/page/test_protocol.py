"""The page's protocol modules, without its interface, against the vector and the Python client."""

import json
from base64 import b64encode

import msgspec
import pytest

from ppmcsa import Parameters
from ppmcsa.protocol import merkle
from ppmcsa.protocol.announcement import Announcement
from ppmcsa.protocol.shares import PARTIES
from ppmcsa.protocol.signing import canonical_json, statement
from ppmcsa.protocol.submission import Submission
from tests.conftest import ROOT
from tests.page.browser import ScriptError
from tests.protocol.second_client import IDENTITY, SEALING

pytestmark = pytest.mark.xdist_group("page")
VECTOR = json.loads((ROOT / "docs" / "test-vector.json").read_text("utf-8"))
PINS = VECTOR["public_keys_hex"]
PROTOCOL = " ".join(
    f"protocol/{name}"
    for name in ("announcement", "bytes", "json", "published", "signing", "submission")
)
OPENING = """
  const key = await m.signingKey(new Uint8Array(32).fill(3));
  const auction = await m.verifyAnnouncement(given.notice, "example", given.pins);
"""
ORDERS = {
    "buy": {"kind": "buy", "price": 30, "channels": 3, "location": [120.5, 940]},
    "sell": {"kind": "sell", "price": 12, "channels": 4},
    "withdraw": {"kind": "withdraw"},
}
both_modes = pytest.mark.parametrize("vector", [VECTOR, VECTOR["active"]], ids=["paper", "active"])


def base64(data):
    return b64encode(data).decode()


def notice_of(vector, parameters=None, terms=None, **fields):
    """The vector's announcement, changed and signed again by both parties."""
    announcement = json.loads(json.dumps(vector["notice"]["announcement"])) | fields
    announcement["terms"] |= terms or {}
    announcement["terms"]["parameters"] |= parameters or {}
    signed = statement("announcement", canonical_json(announcement))
    signatures = {party: base64(IDENTITY[party].sign(signed)) for party in PARTIES}
    return {"announcement": announcement, "signatures": signatures}


@both_modes
@pytest.mark.parametrize("kind", ORDERS)
def test_it_reproduces_each_message_of_the_vector(modules, vector, kind):
    case = vector[kind]
    script = """
      const { case: { auctioneer, request, receipt }, order, pins } = given;
      const draws = { 4: auctioneer?.shares, 16: [8, 9], 32: [6, 7] };
      crypto.getRandomValues = (array) => array.fill(draws[array.byteLength].shift());
      const sent = await m.compose(order, auction, "zoë", request.sequence, key)
        .finally(() => delete crypto.getRandomValues);
      const digest = m.toHex(m.fromBase64(auction.digest));
      const checked = await m.verifyReceipt(receipt, sent, pins);
      return [digest, sent, m.toHex(m.signedBytes(sent)), checked];
    """
    given = {"notice": vector["notice"], "pins": PINS, "case": case, "order": ORDERS[kind]}
    expected = vector["announcement_digest_hex"], case["request"], case["signed_hex"]
    assert modules(PROTOCOL, OPENING + script, given) == [*expected, case["receipt"]]


@pytest.mark.parametrize("vector", [VECTOR["active"], VECTOR["lot"]], ids=["active", "lot"])
def test_it_reproduces_the_outcome_the_summary_and_the_line(modules, vector):
    script = """
      const outcome = await m.verifyPublished("outcome", given.outcome, auction, given.pins);
      const summary = await m.verifyPublished("summary", given.summary, auction, given.pins);
      const line = await m.verifyLine(given.line, summary, "zoë");
      return [outcome, summary, line, await m.lineRequest(auction, "zoë", key),
        m.partIn(outcome, "zoë"), m.partIn(outcome, "ann").price];
    """
    *found, you, price = modules(PROTOCOL, OPENING + script, vector | {"pins": PINS})
    assert found == [vector[name] for name in ("outcome", "summary", "line", "claim")]
    assert (you.items() < vector["line"]["you"].items(), price) == (True, 12)


@both_modes
@pytest.mark.parametrize(("bits", "most"), [(4, 1), (32, 64)])
def test_the_parties_open_fresh_shares_of_the_largest_values(modules, vector, bits, most):
    notice = notice_of(vector, {"bits": bits, "max_channels": most})
    order = {"kind": "buy", "price": 2**bits - 1, "channels": most, "location": [-0.0, 1e-7]}
    script = """
      const one = () => m.compose(given.order, auction, "𠮷oë", 2 ** 53 - 1, key);
      return JSON.stringify(await Promise.all(Array.from({ length: 12 }, one)));
    """
    made = modules(PROTOCOL, OPENING + script, {"notice": notice, "pins": PINS, "order": order})
    terms, drawn = msgspec.convert(notice["announcement"], Announcement).terms, set()
    combine = int.__xor__ if terms.active else lambda a, b: (a + b) % 2**bits
    for sent in msgspec.json.decode(made, type=list[Submission]):
        sent.check(terms)
        assert sent.is_signed_by(bytes.fromhex(PINS["bidder"]))
        first, second = (sent.open(terms, sent.announcement, p, SEALING[p]) for p in PARTIES)
        assert list(map(combine, first[:2], second[:2])) == [2**bits - 1, most]
        drawn.add(first.price)
    assert len(drawn) > 1 and max(drawn) >= 2 ** (bits - 2)


@pytest.mark.parametrize(
    ("changes", "order", "why"),
    [
        ({"terms": {"escrow": True}}, {}, "terms that this page does not know"),
        ({"terms": {"security": "covert"}}, {}, "terms that this page does not know"),
        ({"parameters": {"ceiling": 9}}, {}, "terms that this page does not know"),
        ({"terms": {"auction": "other"}}, {}, "another auction's announcement"),
        ({"agent_key": base64(bytes(32))}, {}, "would hide nothing"),
        ({"auctioneer_key": base64(b"\1" + bytes(31))}, {}, "would hide nothing"),
        ({}, {"price": 2**16}, "outside the auction's terms"),
        ({"parameters": {"max_offer": 3}}, {}, "outside the auction's terms"),
    ],
)
def test_nothing_is_sealed_outside_terms_that_it_knows(modules, changes, order, why):
    given = {"notice": notice_of(VECTOR, **changes), "pins": PINS, "order": ORDERS["sell"] | order}
    with pytest.raises(ScriptError, match=why):
        modules(PROTOCOL, OPENING + 'await m.compose(given.order, auction, "a", 1, key);', given)


def test_nobody_signs_for_a_key_of_small_order(modules):
    field = 2**255 - 19
    order_8 = 0x05FC536D880238B13933C6D305ACDFD5F098EFF289F4C345B027B2C28F95E826
    keys = [y.to_bytes(32, "little").hex() for y in (0, 1, field - 1, order_8, field + 1)]
    script = """
      const signature = m.toBase64(m.joined([1], new Uint8Array(63)));
      const tries = (key) => Array.from({ length: 32 },
        (_, n) => m.isSigned(m.fromHex(key), signature, m.joined([n])));
      return Promise.all(given.flatMap(tries));
    """
    assert set(modules(PROTOCOL, script, keys)) == {False}


def test_canonical_json_is_the_daemons(modules):
    radii = 0.001, 0.00123456789, 0.1 + 0.2, 400.0, 1e7 / 3, 19_999_999.999999996, 2e7
    texts = ["zoë", "zoe\u0308", "\uff5e𠮷", '"\\/', "\u2028\x7f\ufeff", "</script>", "\n\x1f"]
    values = [*(Parameters(radius=r) for r in radii), texts, {"b": 10_000 * (2**32 - 1), "a": None}]
    script = "return given.map((text) => m.canonical(m.parse(text)));"
    found = modules(PROTOCOL, script, [json.dumps(msgspec.to_builtins(v)) for v in values])
    assert found == [canonical_json(value).decode() for value in values]


def test_json_that_readers_could_disagree_on_is_refused(modules):
    sound = ['{"a":{"a":"\\":"},"b":[{"a":1},{"a":2}]}', '{"__proto__":1}', "[9007199254740991]"]
    repeats = ['{"a":1,"a":1}', '[{"b":{"a":{"c":1},"\\u0061":2}}]', '{"a\\\\":1,"a\\\\":2}']
    large = ["[9007199254740993]", '{"draw":1e400}']
    script = """
      const read = (text) => {
        try { return m.canonical(m.parse(text)); } catch (fault) { return fault.message; }
      };
      return given.map(read);
    """
    found = modules(PROTOCOL, script, sound + repeats + large)
    assert found == sound + ["a key is repeated"] * 3 + ["a number is too large"] * 2


def test_a_proof_holds_at_its_own_place_only(modules):
    cases = []
    for size in range(1, 12):
        levels = merkle.levels([bytes([n]) for n in range(size)])
        for index in range(size):
            path = [base64(levels[level][at]) for level, at in merkle.siblings(index, size)]
            cases.append((base64(levels[-1][0]), size, index, path))
    script = """
      return Promise.all(given.map(async ([root, size, index, path]) => {
        const places = [];
        for (let at = 0; at <= size; at++) {
          for (const tried of [path, [...path, root], ...(path.length ? [path.slice(1)] : [])]) {
            if (await m.treeIncludes(root, size, [index], at, tried)) places.push(at);
          }
        }
        return places;
      }));
    """
    assert modules(PROTOCOL, script, cases) == [[index] for _, _, index, _ in cases]
