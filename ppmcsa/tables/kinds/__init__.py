"""The three kinds of table: a market's bids, a roster, and a list of sites."""
