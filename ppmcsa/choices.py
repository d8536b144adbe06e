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
PUBLICATIONS = {
    "all": "all: the whole outcome, which names every bidder",
    "totals": "totals: a summary, and to each bidder its own line",
}

GMAX_WARNING = (
    "gmax is not truthful: a buyer can gain by bidding other than its value. "
    "Only mmin makes true prices the best strategy."
)
