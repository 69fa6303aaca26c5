"""Measured attitude, from a table or an AEM, to a CK."""
