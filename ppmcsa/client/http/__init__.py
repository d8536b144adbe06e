"""How a bidder's requests reach the gateway over HTTP."""
