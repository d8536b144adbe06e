"""The OpenAPI document against the running gateway, and the gateway before an older auctioneer."""

import asyncio
import http.client
import json
import time
from contextlib import closing

import msgspec
import pytest

from ppmcsa.daemon.listener import serving_peers
from ppmcsa.daemon.logs import Log
from ppmcsa.errors import RefusedError
from ppmcsa.gateway.upstream import Upstream
from ppmcsa.link.requests import Document, Fetch, FetchLine, Inquire, Submit
from ppmcsa.market.types import Parameters
from ppmcsa.protocol.announcement import Announcement, Terms
from ppmcsa.protocol.problems import PROBLEMS, TYPE_PREFIX
from ppmcsa.protocol.standing import Inquiry
from ppmcsa.protocol.submission import Submission
from ppmcsa.protocol.summary import Claim, Line
from tests.conftest import ROOT
from tests.markets import EXAMPLE

TYPES = {"object": dict, "array": list, "string": str, "integer": int, "boolean": bool}
TYPES |= {"null": type(None), "number": int | float}


def fits(value, schema, named):
    """Stricter than JSON Schema: a field that the document does not name fails too."""
    if "$ref" in schema:
        target = named[schema["$ref"].removeprefix("#/components/schemas/")]
        narrowed = schema.get("properties", {}).items()
        return fits(value, target, named) and all(fits(value[k], s, named) for k, s in narrowed)
    if "anyOf" in schema:
        return any(fits(value, each, named) for each in schema["anyOf"])
    if "enum" in schema:
        return value in schema["enum"]
    if not isinstance(value, TYPES[schema["type"]]):
        return False
    if "properties" in schema:
        fields = schema["properties"]
        known = set(schema["required"]) <= set(value) <= set(fields)
        return known and all(fits(value[name], fields[name], named) for name in value)
    if isinstance(value, list):
        items = schema.get("prefixItems") or [schema["items"]] * len(value)
        return all(fits(each, item, named) for each, item in zip(value, items, strict=True))
    return "minLength" not in schema or schema["minLength"] <= len(value) <= schema["maxLength"]


def test_the_openapi_document_describes_what_the_gateway_does(site):
    link, met = http.client.HTTPConnection("127.0.0.1", site.plain_port, 30), set()
    link.request("GET", "/v1/openapi.json")
    document = json.load(link.getresponse())
    named = document["components"]["schemas"]

    def call(path, name="", body=None, status=200):
        ((method, operation),) = document["paths"][path].items()
        sent = body and msgspec.json.encode(body)
        if body and status == 200:
            schema = operation["requestBody"]["content"]["application/json"]["schema"]
            assert fits(json.loads(sent), schema, named)
        link.request(method.upper(), path.format(auction=name), sent)
        response = link.getresponse()
        reply = json.load(response)
        assert response.status == status, reply
        content = operation["responses"][str(status)]["content"]
        assert fits(reply, content[response.headers["Content-Type"]]["schema"], named), reply
        met.add((path, status))
        return reply

    at = "/v1/auctions/{auction}"
    whole = site.open("whole", EXAMPLE)
    totals = site.open("totals", EXAMPLE, security="active", publish="totals")
    signed = Claim.signed_bytes(totals.announcement.digest(), "a")
    claim = Claim("a", totals.keys["a"].sign(signed))
    with closing(link):
        site.open("listed")
        for path in ("/v1/auctions", "/v1/ready", "/v1/openapi.json"):
            call(path)
        call(at, "none", status=404)
        for path in document["paths"]:
            if path.startswith(at):
                assert call(path, "in~valid", status=404)["type"] == f"{TYPE_PREFIX}no-route"
        call(f"{at}/summary", "totals", status=409)
        call(f"{at}/submissions", "whole", {"kind": 1}, 400)
        call(f"{at}/submissions", "whole", "x" * 9000, 413)
        for auction in (whole, totals):
            call(at, auction.name)
            for submission in auction.submissions.values():
                receipt = call(f"{at}/submissions", auction.name, submission)
            assert ("agent_signature" in receipt) == (auction is totals)
            asked = Inquiry.of(auction.keys["a"], auction.announcement.digest(), time.time(), "")
            assert call(f"{at}/standing", auction.name, asked)["ids"][0]["receipt"]["bidder"] == "a"
            auction.close()
        call(f"{at}/submissions", "whole", whole.sealed("a", 2), 409)
        traded = call(f"{at}/outcome", "whole")["channels_traded"]
        assert call(f"{at}/summary", "totals")["channels_traded"] == traded
        call(f"{at}/outcome", "totals", status=403)
        call(f"{at}/summary", "whole", status=404)
        assert call(f"{at}/line", "totals", claim)["you"]["id"] == "a"
        call(f"{at}/line", "totals", Claim("a", bytes(64)), 403)  # So it was not cached.
        for bidder, status in (("nameless", 403), ("nameless" * 1000, 400)):
            refusal = call(f"{at}/line", "totals", Claim(bidder, bytes(64)), status)
            assert "nameless" not in str(refusal) + site.log("gateway")

    assert document["openapi"] == "3.1.0"
    assert {path for path, status in met if status == 200} == set(document["paths"])
    absent = {code for code in PROBLEMS if f'"{TYPE_PREFIX}{code}"' not in json.dumps(document)}
    assert absent == {"wrong-method"}
    assert not fits(receipt | {"more": 1}, named["Receipt"], named)


def test_the_protocol_page_names_every_problem_and_signed_key():
    page = (ROOT / "docs/protocol.md").read_text()
    keys = [key for kind in (Announcement, Terms, Line) for key in kind.__struct_fields__]
    keys += [f"parameters.{key}" for key in Parameters.__struct_fields__]
    assert [name for name in (*PROBLEMS, *keys) if f"`{name}`" not in page] == []


async def test_an_older_auctioneer_is_sent_nothing_that_would_end_its_connection(standing):
    heard, log = [], Log("gateway")

    async def first_revision(channel):
        while True:
            heard.append(await channel.receive(Submit, Fetch, FetchLine))
            await channel.send(Document(b"{}", revision=1))

    def submit(**fields):
        signed = {"announcement": bytes(32), "signature": bytes(64)}
        return Submit("a", Submission("withdraw", "b", 1, **signed, **fields))

    async with serving_peers(standing.homes["auctioneer"], {"gateway": first_revision}, log):
        upstream = Upstream(standing.homes["gateway"], log, "any")
        connecting = asyncio.create_task(upstream.connect_forever())
        for request in (
            Fetch("summary", "a"),
            FetchLine("a", Claim("b", bytes(64))),
            Inquire("a", Inquiry(bytes(32), 0, "", bytes(64))),
            submit(key=bytes(32)),
            submit(commitments=bytes(32)),
        ):
            with pytest.raises(RefusedError, match="must upgrade the auctioneer"):
                await upstream.call(request)
        assert await upstream.call(submit()) == b"{}"
        connecting.cancel()
    assert heard[1:] == [submit()]
