"""Bytes to values and back. Nothing here knows what a segment or a variable means."""
