"""Why an auction traded nothing, as far as public values tell."""

from ppmcsa.market.outcome import Outcome
from ppmcsa.text import amount


def why_nothing_traded(outcome: Outcome, sellers: int | None = None) -> list[str]:
    """Each cause with its remedy. `sellers` is for a plain outcome, which does not count them."""
    if outcome.channels_traded:
        return []
    parameters, buyers = outcome.parameters, sum(map(len, outcome.groups))
    if outcome.counted is not None:
        sellers = len(outcome.counted) - buyers
    causes = []
    if sellers is not None and sellers < 2:
        causes.append(
            f"There was {'only one' if sellers else 'no'} seller. One seller sets the price and "
            "sells nothing, so an auction needs at least two."
        )
    # A reserve changes nothing here: a lone buyer is either critical or below the reserve.
    if buyers < 2:
        causes.append(
            f"There was {'only one' if buyers else 'no'} buyer. A buyer cannot win alone, so an "
            f"auction needs at least two who are {parameters.radius:,} m or more apart."
        )
    elif buyers == len(outcome.groups):
        causes.append(
            f"Every buyer is alone in its group, as all are within {parameters.radius:,} m of each "
            "other, and a buyer cannot win alone. Check the locations and their unit, or use a "
            "smaller --radius."
        )
    if causes:
        return causes

    if parameters.reserve is not None:
        reserve = amount(parameters.reserve, parameters.decimals)
        prices = f"The bids may be too low for the asks, or for the reserve of {reserve}."
    elif parameters.bidding == "mmin":
        prices = (
            "The bids may be too low for the asks: a group's lowest bid is its price, unless a "
            "--reserve lifts it."
        )
    else:
        prices = "The bids may be too low for the asks."
    return [
        f"The outcome does not show why. {prices} Or the cheapest seller may offer as many "
        "channels as the buyers would take, or more: it sells only if a second seller's channel "
        "could be sold too. More sellers with smaller offers (--max-offer) help then."
        + (" There may also have been fewer than two sellers." if sellers is None else "")
    ]
