"""What the three daemons share: their start and stop, listeners, logs and monitoring."""
