"""Connections between the daemons: TLS, frames, and the messages that they carry."""
