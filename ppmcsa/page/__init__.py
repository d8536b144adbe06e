"""The bidder's page is one HTML file that bids from a browser."""
