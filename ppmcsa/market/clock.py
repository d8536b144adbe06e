"""The clock auction in the clear, in the steps of docs/mechanism.md."""

from collections import Counter
from collections.abc import Sequence
from itertools import accumulate

from ppmcsa.market.outcome import Allocation, Groups
from ppmcsa.market.tickets import ticket
from ppmcsa.market.types import Buyer, Market, Parameters, Seller

STAGES = range(5)
QUARTERS = 4
"""The price rises by one stage for each quarter of the demand that might go unserved."""


def kept_in(stage: int, buyers: int) -> int:
    """Return how many top bidders a stage keeps: a twelfth fewer in each stage, but never 0."""
    return max(1, buyers * (12 - stage) // 12)


class _Stage:
    """Steps 1 and 2: one stage's price, and its virtual buyer groups as (group, members)."""

    def __init__(
        self, ranked: Sequence[Buyer], kept: int, groups: dict[int, tuple[str, ...]], p: Parameters
    ) -> None:
        self.price = max([p.start, *(buyer.bid for buyer in ranked[kept : kept + 1])])
        wanted = Counter({b.id: b.channels for b in ranked[:kept] if b.bid >= p.start})
        vbgs = [
            (index, members)
            for index, group in groups.items()
            for k in range(1, p.max_channels + 1)
            if (members := [member for member in group if wanted[member] >= k])
        ]
        # The sort is stable, so equal sizes stay in the order of group ticket, then k.
        self.vbgs = sorted(vbgs, key=lambda vbg: -len(vbg[1]))
        self._uses = [0, *accumulate(len(members) for _, members in self.vbgs)]
        self.demand = self._uses[-1]

    def uses(self, channels: int) -> int:
        return self._uses[min(channels, len(self.vbgs))]


def _last_covered(
    sellers: Sequence[Seller], stages: Sequence[_Stage]
) -> tuple[int, _Stage, int] | None:
    """Step 3: return the most sellers j that are covered, their stage and the channels traded."""
    found = None
    offered = largest = 0
    demand = stages[0].demand
    for j, seller in enumerate(sellers, start=1):
        offered += seller.channels
        largest = max(largest, seller.channels)
        unserved = demand - stages[0].uses(offered - largest)
        stage = next(stages[t] for t in STAGES if QUARTERS * unserved <= t * demand)
        traded = min(offered, len(stage.vbgs))
        if traded and stage.price * stage.uses(traded) >= traded * seller.ask:
            found = j, stage, traded
    return found


def allocate(market: Market, groups: Groups, parameters: Parameters, draw: str) -> Allocation:
    buyers = sorted(market.buyers, key=lambda buyer: (-buyer.bid, ticket(draw, buyer.id)))
    sellers = sorted(market.sellers, key=lambda seller: (seller.ask, ticket(draw, seller.id)))
    by_ticket = dict(sorted(enumerate(groups), key=lambda pair: ticket(draw, min(pair[1]))))
    stages = [_Stage(buyers, kept_in(t, len(buyers)), by_ticket, parameters) for t in STAGES]
    if not (covered := _last_covered(sellers, stages)):
        return Allocation(sold={}, bought={}, group_prices={}, seller_price=None)

    # Step 4: sell by ticket, since selling in the order of the asks would reward a false ask.
    j, stage, traded = covered
    sold, unsold = {}, traded
    for seller in sorted(sellers[:j], key=lambda seller: ticket(draw, seller.id)):
        if unsold:
            sold[seller.id] = min(seller.channels, unsold)
            unsold -= sold[seller.id]
    next_ask = sellers[j].ask if sellers[j:] else parameters.max_price
    return Allocation(
        sold=sold,
        bought=Counter(member for _, members in stage.vbgs[:traded] for member in members),
        group_prices={index: stage.price for index, _ in stage.vbgs[:traded]},
        seller_price=min(stage.price * stage.uses(traded) // traded, next_ask),
    )
