"""Readers that turn a file's bytes into sheets of text."""
