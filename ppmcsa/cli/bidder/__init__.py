"""The bidder's commands."""
