"""What a bidder can send in an active auction, and what the agent takes from an auctioneer."""

import os
import random
from concurrent.futures import ThreadPoolExecutor

import msgpack
import pytest
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey
from msgspec.structs import replace

from ppmcsa import Buyer, InputError, LinkError, Market, Parameters, RefusedError, Seller
from ppmcsa.choices import BIDDING_RULES, CIRCUITS, GROUPINGS
from ppmcsa.clearing.job import digest_of
from ppmcsa.link import active, exchange, frames
from ppmcsa.protocol.announcement import Terms
from ppmcsa.protocol.shares import PARTIES
from ppmcsa.protocol.submission import offer, seal
from tests.daemons.test_agent import connect
from tests.daemons.test_intake import code_of
from tests.markets import EXAMPLE
from tests.standing import until

pytestmark = pytest.mark.xdist_group("admission")


def opened(standing, name, **terms):
    return standing.open(name, EXAMPLE, security="active", **terms)


@pytest.mark.parametrize("circuit", CIRCUITS)
@pytest.mark.parametrize("bidding", BIDDING_RULES)
def test_every_circuit_and_rule_gives_the_plain_outcome(running, circuit, bidding):
    parameters = Parameters(bidding=bidding, bits=7, max_channels=3, reserve=10)
    auction = opened(running, f"{circuit}-{bidding}", circuit=circuit, parameters=parameters)
    auction.submit_all().close()
    assert auction.outcome().channels_traded
    assert auction.outcome().security == "active"


@pytest.mark.parametrize("side", ["sellers", "buyers", "nobody"])
def test_a_market_with_an_empty_side_clears(running, side):
    market = Market(EXAMPLE.sellers * (side == "sellers"), EXAMPLE.buyers * (side == "buyers"))
    auction = running.open(f"only-{side}", market, security="active").submit_all()
    assert auction.close().seller_price is None
    auction.outcome()


@pytest.mark.parametrize("grouping", GROUPINGS[1:])
def test_only_largest_first_is_active(grouping):
    with pytest.raises(InputError, match="only largest-first"):
        Terms(auction="a", parameters=Parameters(grouping=grouping), security="active")


def test_a_bidder_that_bends_its_bundles_is_refused_and_the_auction_clears(running):
    auction = opened(running, "bent").submit_all()
    announcement, draft = auction.announcement, auction.sealed("a", 2)
    plaintexts, commitments = draft._binding(announcement.terms).split((50, 1))
    draft = replace(draft, commitments=commitments)
    places = {"high price bit": 1, "share": 3, "high demand bit": 6, "key": 8 + 16 * 19}
    places |= {"commitment": 8 + 16 * 20, "seed": -1}
    for side, party in enumerate(PARTIES):
        for at in places.values():
            bent = list(map(bytearray, plaintexts))
            bent[side][at] ^= 1
            sent = auction.signed(seal(draft, announcement, list(map(bytes, bent))))
            with pytest.raises(RefusedError, match=f"the {party} could not use") as refusal:
                auction.submit(sent)
            assert refusal.value.code == "bad-share"
    good = seal(draft, announcement, plaintexts)
    for change, code in (
        ({"commitments": bytes(32)}, "bad-share"),
        ({"agent_share": good.auctioneer_share}, "bad-share"),
        ({"agent_share": good.agent_share[:56]}, "malformed"),
        ({"commitments": None}, "malformed"),
        ({"key": None}, "malformed"),
        ({"key": bytes(32)}, "bad-signature"),
    ):
        assert code_of(auction.submit, auction.signed(replace(good, **change))) == code
    auction.close()
    auction.outcome()


def test_the_largest_submission_fits_a_body(running):
    name = "\N{SATELLITE ANTENNA}" * 128
    market = Market([], [Buyer(name, (-1e9 / 3, 1e9 / 3), 2**32 - 1, 64)])
    parameters = Parameters(bits=32, max_channels=64)
    running.open("n" * 64, market, security="active", parameters=parameters).submit_all().close()


def test_replacing_withdrawing_and_changing_keys(running):
    running.open("keys", security="active")
    first, second = running.enrolled("first"), running.enrolled("second")
    assert second.withdraw("keys").agent_signature
    first.sell("keys", ask=5, channels=1)
    receipt = first.buy("keys", bid=5, channels=1, at=(0, 0))
    running.operator.revoke("first")
    key = Ed25519PrivateKey.generate()
    running.operator.enrol("first", key.public_key().public_bytes_raw())
    with running.gateway() as gateway:
        seller = Seller("first", 1, 1)
        sent = offer(seller, gateway.notice("keys").announcement, 2**52, key)
        with pytest.raises(RefusedError, match="counts from the next one"):
            gateway.submit("keys", sent)
    status = running.operator.show("keys")
    assert (status.sellers, status.buyers) == (0, 1)
    assert running.operator.close("keys").counted == (("first", receipt.submission),)


def test_while_the_agent_is_away_messages_stay_pending_and_count(standing):
    standing.configure("auctioneer", limits={"bidders_per_auction": 2})
    auction, paper = opened(standing.start(), "a"), standing.open("paper", EXAMPLE)
    standing.kill("agent")
    waiting = [auction.sealed("a", 5), auction.sealed("b")]
    with ThreadPoolExecutor() as pool:
        failures = [pool.submit(auction.submit, sent) for sent in waiting]
    assert all(isinstance(each.exception(), LinkError) for each in failures)
    assert code_of(auction.submit, auction.sealed("a", 4)) == "stale-sequence"
    assert code_of(auction.submit, auction.sealed("a", 5)) == "sequence-conflict"
    assert code_of(auction.submit, auction.sealed("c")) == "auction-full"
    assert paper.submit(paper.submissions["a"])
    auction.close_and_leave()
    until(lambda: "has not answered every submission" in (auction.status().reason or ""))
    standing.start("agent")
    assert dict(auction.close().counted) == {sent.bidder: sent.digest() for sent in waiting}
    assert auction.submit(waiting[0]).agent_signature


async def ask(standing, message, *expected):
    async with await connect(standing) as channel:
        await channel.send(message)
        return await channel.receive(*expected)


async def test_the_agent_signs_a_name_once_and_in_one_mode(running):
    async def propose(name, security):
        terms, nonce = (
            Terms(auction=name, parameters=Parameters(), security=security),
            os.urandom(32),
        )
        await ask(running, exchange.Propose(terms, nonce, nonce), exchange.Countersign)

    opened(running, "live")
    running.open("paper")
    opened(running, "unused")
    opened(running, "used").submit_all()
    for name in ("paper", "unused", "used"):
        running.operator.cancel(name)
    for name, security in (
        ("live", "active"),
        ("live", "semi-honest"),
        ("paper", "active"),
        ("unused", "semi-honest"),
        ("used", "active"),
    ):
        with pytest.raises(RefusedError, match="choose another name"):
            await propose(name, security)
    await propose("unused", "active")
    await propose("paper", "semi-honest")


async def test_the_agent_repeats_its_answers_and_takes_no_stale_attempt(running):
    auction = opened(running, "answers")
    nonce, sent = auction.announcement.nonce, auction.submissions
    batch = [auction.sealed("a", 2), sent["a"], replace(sent["b"], sequence=9), sent["c"]]
    first = (await ask(running, active.Admit(nonce, batch), active.Admitted)).answers
    codes = [getattr(answer, "code", "signed") for answer in first]
    assert codes == ["signed", "stale-sequence", "bad-signature", "signed"]

    book = digest_of([batch[0].digest(), sent["c"].digest()])
    await ask(running, active.Close(nonce, 5, book, bytes(32)), active.Closed)
    again = await ask(running, active.Admit(nonce, [*batch, sent["d"]]), active.Admitted)
    assert (again.answers[:4], again.answers[4].code) == (first, "bidding-closed")
    with pytest.raises(RefusedError, match="a later attempt"):
        await ask(running, active.Close(nonce, 5, book, bytes(32)), active.Closed)
    with pytest.raises(RefusedError, match="not prepared"):
        await ask(running, active.Decode(nonce, bytes(32), b""), active.DecodeAndTag)
    with pytest.raises(RefusedError, match="not locked"):
        await ask(running, active.Tag(nonce, bytes(32)), exchange.Decision)


async def test_malformed_messages_get_a_refusal_and_harm_nothing(running):
    auction, rng = opened(running, "fuzzed"), random.Random(0)
    nonce, sent = auction.announcement.nonce, replace(auction.sealed("a", 2), signature=bytes(64))
    odd = [None, -1, 2**63, 1e308, "", "\x1b[2J", b"", bytes(33), [], [[]], {}, {"a": 1}, True]
    samples = [active.Admit(nonce, [sent])] * 4 + [active.Tag(nonce, nonce)]
    samples += [active.Close(bytes(32), 1, nonce, nonce), active.Decode(nonce, nonce, b"x")]
    for _ in range(150):
        message = rng.choice(samples)
        parent = fields = msgpack.unpackb(b"".join(body for _, body in frames.encode(message)))
        if isinstance(message, active.Admit) and rng.random() < 0.9:
            parent = fields[1][0]
        key = rng.choice(list(parent) if isinstance(parent, dict) else range(len(parent)))
        parent[key] = rng.choice(odd)
        body = msgpack.packb(fields)
        async with await connect(running) as channel:
            channel._connection.write(frames.HEADER.pack(len(body), 1, message.KIND, 0), body)
            try:
                refusals = (await channel.receive(active.Admitted)).answers
            except RefusedError as refusal:
                refusals = [refusal]
        assert all(refusal.code != "internal" for refusal in refusals)
    auction.submit_all().close()
    auction.outcome()
    assert "unexpected" not in running.log("agent")
    assert "\x1b" not in running.log("agent")
