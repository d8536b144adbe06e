"""True-MCSA in the clear, in the steps of docs/mechanism.md."""

from collections.abc import Sequence
from dataclasses import dataclass

from ppmcsa.market.outcome import Allocation, Groups
from ppmcsa.market.tickets import ticket
from ppmcsa.market.types import Buyer, Market, Parameters, Seller


@dataclass(frozen=True, repr=False)
class _VirtualBuyerGroup:
    group: int
    price: int
    members: list[str]

    @property
    def value(self) -> int:
        return self.price * len(self.members)


def _split(
    index: int, group: Sequence[Buyer], parameters: Parameters, draw: str
) -> list[_VirtualBuyerGroup]:
    """Price the group, and form its virtual buyer groups (VBGs) from the buyers who stay."""
    ranked = sorted(group, key=lambda buyer: (-buyer.bid, ticket(draw, buyer.id)))
    critical = len(ranked) - 1
    if parameters.bidding == "gmax":
        critical = max(range(len(ranked)), key=lambda r: (r * ranked[r].bid, r))
    price, staying = ranked[critical].bid, ranked[:critical]
    if parameters.reserve is not None and price < parameters.reserve:
        price = parameters.reserve
        staying = [buyer for buyer in ranked if buyer.bid >= price]
    return [
        _VirtualBuyerGroup(index, price, [buyer.id for buyer in staying if buyer.channels >= k])
        for k in range(1, parameters.max_channels + 1)
    ]


def _critical_seller(sellers: Sequence[Seller], vbgs: Sequence[_VirtualBuyerGroup]) -> int:
    """Return the rank of the seller in the last profitable trade, or 0 if there is none."""
    supply = (rank for rank, seller in enumerate(sellers) for _ in range(seller.channels))
    critical = total = 0
    for trade, (vbg, rank) in enumerate(zip(vbgs, supply, strict=False), start=1):
        total += vbg.value
        if total >= trade * sellers[rank].ask:
            critical = rank
    return critical


def allocate(market: Market, groups: Groups, parameters: Parameters, draw: str) -> Allocation:
    buyers = {buyer.id: buyer for buyer in market.buyers}
    vbgs = [
        vbg
        for index, group in sorted(enumerate(groups), key=lambda pair: ticket(draw, min(pair[1])))
        for vbg in _split(index, [buyers[member] for member in group], parameters, draw)
        if vbg.value
    ]
    vbgs.sort(key=lambda vbg: -vbg.value)  # Ties keep their order: by group ticket, then k.
    sellers = sorted(market.sellers, key=lambda seller: (seller.ask, ticket(draw, seller.id)))

    critical = _critical_seller(sellers, vbgs)
    sold = {seller.id: seller.channels for seller in sellers[:critical]}
    winning = vbgs[: sum(sold.values())]
    bought: dict[str, int] = {}
    for vbg in winning:
        for member in vbg.members:
            bought[member] = bought.get(member, 0) + 1
    return Allocation(
        sold=sold,
        bought=bought,
        group_prices={vbg.group: vbg.price for vbg in winning},
        seller_price=sellers[critical].ask if sold else None,
    )
