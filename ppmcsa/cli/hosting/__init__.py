"""The commands that set a role up and keep it running."""
