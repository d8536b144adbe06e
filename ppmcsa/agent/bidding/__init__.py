"""Until the close: signing the terms, and admitting bidders' messages."""
