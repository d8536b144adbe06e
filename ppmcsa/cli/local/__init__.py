"""The commands that take a whole market on one machine."""
