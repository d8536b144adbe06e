"""Parsers for the text of a single cell: numbers, prices, angles and points."""
