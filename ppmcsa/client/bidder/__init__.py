"""The bidder's side: its key, what it sends, and its checks on the result."""
