"""The bidder's page: one HTML file that bids from a browser."""
