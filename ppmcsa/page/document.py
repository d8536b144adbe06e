"""Build the page for one market, whose bytes only the market and the release decide."""

import base64
import hashlib
import re
from urllib.parse import urlsplit

import jinja2
import msgspec

from ppmcsa import __version__
from ppmcsa.errors import InputError
from ppmcsa.page.script import joined_script, read_asset
from ppmcsa.protocol.market_file import MarketFile
from ppmcsa.protocol.signing import check_public_key


def _hash_source(text: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()}'"


def _origin(market: MarketFile) -> str:
    url = urlsplit(market.gateway)
    if not re.fullmatch(r"[A-Za-z0-9.-]+(:[0-9]+)?", url.netloc):
        raise InputError(
            "a browser's security policy cannot name an IPv6 address or a host with an "
            "underscore; give the gateway in market.toml a plain host name, such as localhost"
        )
    return f"{url.scheme}://{url.netloc}"


def _check_pins(market: MarketFile) -> None:
    for party, key in (("auctioneer", market.pins.auctioneer), ("agent", market.pins.agent)):
        try:
            check_public_key(key)
        except InputError:
            raise InputError(
                f"the {party}'s key in market.toml is no usable Ed25519 key; get the file again"
            ) from None


def render(market: MarketFile) -> bytes:
    _check_pins(market)
    style, script = "\n" + read_asset("page.css"), joined_script("interface/main.js")
    policy = (
        "default-src 'none'",
        f"script-src {_hash_source(script)}",
        f"style-src {_hash_source(style)}",
        f"connect-src {_origin(market)}",
        "base-uri 'none'",
        "form-action 'none'",
        "require-trusted-types-for 'script'",
        "trusted-types 'none'",
    )
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, keep_trailing_newline=True
    )
    rendered = environment.from_string(read_asset("page.html")).render(
        market={name: value for name, value in msgspec.to_builtins(market).items() if value},
        policy="; ".join(policy),
        style=style,
        script=script,
        version=__version__,
    )
    return rendered.encode()
