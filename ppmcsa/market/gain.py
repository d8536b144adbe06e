"""How much of the possible gain from trade an outcome realises. It reads every ask and bid."""

from ppmcsa.market.outcome import Groups, Outcome
from ppmcsa.market.types import Market


def gain(market: Market, outcome: Outcome) -> int:
    """Sum the winners' bids less the sellers' asks, over all channels traded."""
    bids = {buyer.id: buyer.bid for buyer in market.buyers}
    asks = {seller.id: seller.ask for seller in market.sellers}
    worth = sum(purchase.channels * bids[purchase.id] for purchase in outcome.buyers)
    return worth - sum(sale.channels * asks[sale.id] for sale in outcome.sellers)


def best_gain(market: Market, groups: Groups) -> int:
    """Return the gain that these groups could reach if nobody had to lose to set a price."""
    buyers = {buyer.id: buyer for buyer in market.buyers}
    worths = []
    for group in groups:
        members = [buyers[member] for member in group]
        for k in range(1, max(buyer.channels for buyer in members) + 1):
            worths.append(sum(buyer.bid for buyer in members if buyer.channels >= k))
    sellers = sorted(market.sellers, key=lambda seller: seller.ask)
    asks = (seller.ask for seller in sellers for _ in range(seller.channels))
    pairs = zip(sorted(worths, reverse=True), asks, strict=False)
    return sum(worth - ask for worth, ask in pairs if worth > ask)
