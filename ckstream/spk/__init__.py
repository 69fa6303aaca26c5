"""Ephemerides, as far as pointing needs them. Binary PCKs use the same kinds of segment."""
