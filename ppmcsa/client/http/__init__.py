"""The way to the gateway."""
