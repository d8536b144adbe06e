"""From the close to a signed outcome that both parties hold."""
