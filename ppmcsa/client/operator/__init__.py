"""The operator's side: its requests to a party, and its terms file."""
