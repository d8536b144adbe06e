"""What a party keeps on disk: its store, the backups of that, and the secrets beside it."""
