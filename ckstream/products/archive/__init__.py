"""A channel's directory of type 2 CK files."""
