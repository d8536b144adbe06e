"""Until the close: checking, storing and forwarding bidders' messages."""
