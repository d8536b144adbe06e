"""No read holds up a submission, and each key may read only so much."""

import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import msgspec

from ppmcsa import RefusedError
from ppmcsa.addresses import split_address
from ppmcsa.client.http.transport import Transport
from ppmcsa.link.channel import Channel
from ppmcsa.link.requests import Document, FetchLine, Inquire
from ppmcsa.protocol.standing import Inquiry
from tests.active.altered import alter
from tests.daemons.test_totals import claim
from tests.markets import EXAMPLE
from tests.standing import until


def inquiry(auction, bidder):
    return Inquiry.of(auction.keys[bidder], auction.announcement.digest(), time.time(), "")


def test_a_submission_passes_reads_that_stand_still_on_every_route(standing):
    def read(path, body=None):
        with closing(Transport(standing.operator.home.market())) as transport:
            try:
                return transport.once(f"/v1/auctions{path}", body and msgspec.json.encode(body))
            except RefusedError as refusal:
                return refusal.code

    notes = standing.folder / "notes"
    standing.start("agent", "gateway")
    standing.start("auctioneer", altered=(alter, notes, "reading_while_no_file_stops_it"))
    auction = standing.open("a", EXAMPLE, security="active")
    until(lambda: not standing.obstacle("gateway"))
    (stop := notes.with_suffix(".stop")).touch()
    reads = [("",), ("/a",), ("/a/outcome",), ("/a/summary",)]
    reads += [("/a/line", claim(auction, "a")), ("/a/standing", inquiry(auction, "a"))]
    with ThreadPoolExecutor(len(reads)) as pool:
        try:
            waiting = [pool.submit(read, *each) for each in reads]
            until(notes.exists)
            auction.submit_all()
            assert not any(each.done() for each in waiting)
        finally:
            stop.unlink()
    assert all(each.result() for each in waiting)


async def test_the_auctioneer_limits_each_key_and_no_forger_uses_its_allowance_up(standing):
    async def ask(request):
        await channel.send(request)
        try:
            return bool(await channel.receive(Document))
        except RefusedError as refusal:
            return refusal.code

    standing.configure("auctioneer", limits={"read_burst": 3, "read_rate": 0.001})
    auction = standing.start().open("a", EXAMPLE, publish="totals").submit_all()
    auction.close()
    home = standing.homes["gateway"]
    address, context = (
        split_address(home.address_of("auctioneer")),
        home.client_context("auctioneer"),
    )
    async with await Channel.connect(address, context, "auctioneer", 30) as channel:
        own, line = Inquire("a", inquiry(auction, "a")), FetchLine("a", claim(auction, "a"))
        forged = Inquire("a", msgspec.structs.replace(own.inquiry, signature=bytes(64)))
        assert [await ask(forged) for _ in range(5)] == ["bad-signature"] * 5
        answers = [await ask(each) for each in (own, line, own, own, line)]
        assert answers == [True, True, True, "rate-limited", "rate-limited"]
        assert await ask(Inquire("a", inquiry(auction, "b"))) is True


def test_a_page_costs_its_ids_and_the_gateway_waits_for_a_patient_client(standing):
    standing.configure("auctioneer", limits={"read_burst": 2, "read_rate": 110})
    bidder = standing.start().enrolled("wide")
    standing.operator.enrol_all({f"s{n}": bytes.fromhex(bidder.public_key) for n in range(150)})
    standing.open("a")
    began = time.monotonic()
    assert len(bidder.standing("a")) == 151
    assert time.monotonic() - began > 0.8  # The first page of 100 was paid off before the second.
    assert 'status="429"' not in standing.metrics("gateway")
