"""The named options of an auction. Free of imports, so that `--help` can list them at once."""

MECHANISMS = {
    "true-mcsa": "true-mcsa: the paper's, for hundreds of sellers; each group has its own price",
    "clock": "clock: one price for all buyers, and one for all sellers",
}
BIDDING_RULES = ("mmin", "gmax")
GROUPINGS = ("largest-first", "smallest-last", "dsatur", "independent-set")
CIRCUITS = ("search", "improved", "original")
SECURITY_MODES = {
    "semi-honest": "semi-honest: holds while both parties follow the protocol",
    "active": "active: holds even if one party cheats",
}
VETTING = {
    True: "vetted: the agent admits only those on its own roster",
    False: "not vetted: the auctioneer may add bidders of its own, and learn bids through them",
}
PUBLICATIONS = {
    "all": "all: the whole outcome, which names every bidder",
    "totals": "totals: a summary, and to each bidder its own line",
}

GMAX_WARNING = (
    "gmax is not truthful: a buyer can gain by bidding other than its value. "
    "Only mmin makes true prices the best strategy."
)
UNVETTED_WARNING = (
    "without --vetted the auctioneer alone decides who bids, and with bidders of its own it can "
    "read bids from the outcome: every buyer's under True-MCSA, and one under the clock"
)
REPLACED_KEY = "It was signed under a key that has been replaced since."
