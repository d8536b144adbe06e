"""Where a sheet's header is, and which column holds what."""
