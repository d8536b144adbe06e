"""One self-contained HTML page. It is built from the outcome and public values alone."""

import base64
import hashlib
import math
from collections import defaultdict
from collections.abc import Mapping
from importlib.resources import files
from statistics import fmean

import jinja2

from ppmcsa import text
from ppmcsa.choices import REPLACED_KEY, SECURITY_MODES
from ppmcsa.market.outcome import Outcome
from ppmcsa.market.types import Location
from ppmcsa.report.lease import Wording
from ppmcsa.report.no_trade import why_nothing_traded
from ppmcsa.report.sheets import Places

_METRES_PER_DEGREE = 111_200


def _flattened(locations: Mapping[str, Location]) -> dict[str, Location]:
    """Project degrees to metres east and north, true to scale near the mean latitude."""
    if not locations:
        return {}
    east = math.cos(math.radians(fmean(lat for lat, _ in locations.values()))) * _METRES_PER_DEGREE
    meridian = next(iter(locations.values()))[1]
    return {
        buyer: (((lon - meridian + 180) % 360 - 180) * east, lat * _METRES_PER_DEGREE)
        for buyer, (lat, lon) in locations.items()
    }


def _holders(outcome: Outcome, keys: Mapping[str, bytes], wording: Wording) -> list[list[object]]:
    """Total the winnings of each public key, since one holder may bid under many ids."""
    held = defaultdict(list)
    for winner in outcome.winners().values():
        if key := keys.get(winner.id):
            held[key].append(winner)
    return [
        [
            key.hex(),
            text.printable(text.some_of([each.id for each in won], 3)),
            sum(each.channels for each in won),
            wording.money(sum(each.amount for each in won if each.assigned)),
            wording.money(sum(each.amount for each in won if not each.assigned)),
        ]
        for key, won in held.items()
    ]


def render(outcome: Outcome, places: Places, *, sellers: int | None = None) -> bytes:
    wording = Wording(outcome.parameters, outcome.lot)
    money = wording.money
    points = _flattened(places.locations) if places.geographic else places.locations
    won = {purchase.id: purchase for purchase in outcome.buyers}

    def group(members: tuple[str, ...]) -> dict[str, object]:
        best = max((won[m] for m in members if m in won), key=lambda p: p.channels, default=None)
        return {
            "members": [
                [
                    text.printable(m),
                    *(round(c, 2) for c in points[m]),
                    won[m].channels if m in won else 0,
                ]
                for m in members
            ],
            "price": best and money(best.price),
            "channels": best and wording.channels(best.assigned),
        }

    number = {member: n for n, members in enumerate(outcome.groups, start=1) for member in members}
    seller_price = money(outcome.seller_price or 0)
    data = {
        "radius": outcome.parameters.radius,
        "groups": [group(members) for members in outcome.groups],
        "buyers": [
            [
                b.id,
                number[b.id],
                b.channels,
                money(b.price),
                money(b.amount),
                wording.channels(b.assigned) if wording.is_named else text.channel_list(b.assigned),
            ]
            for b in outcome.buyers
        ],
        "sellers": [
            [
                s.id,
                s.channels,
                seller_price,
                money(s.amount),
                *([wording.sold(s.id, s.channels)] if wording.is_named else []),
            ]
            for s in outcome.sellers
        ],
        "holders": _holders(outcome, places.keys, wording),
    }
    assets = files(__package__)
    page, style, script = (
        assets.joinpath(f"page.{e}").read_text("utf-8") for e in ("html", "css", "js")
    )
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined)
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    environment.filters.update(money=money, size=text.size, count="{:,}".format)
    rendered = environment.from_string(page).render(
        outcome=outcome,
        prices=sorted({purchase.price for purchase in outcome.buyers}),
        buyers=len(number),
        security=SECURITY_MODES[outcome.security],
        wording=wording,
        replaced_key=REPLACED_KEY,
        causes=why_nothing_traded(outcome, sellers),
        data=data,
        style=style,
        script=script,
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    )
    return rendered.encode()
