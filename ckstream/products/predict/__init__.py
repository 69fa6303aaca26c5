"""Tomorrow's attitude, from a plan, as a type 2 CK."""
