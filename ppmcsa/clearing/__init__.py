"""What the two parties do alike to clear an auction. No store is written here."""
