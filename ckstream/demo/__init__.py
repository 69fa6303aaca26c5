"""A small imaginary mission, and a tour of the service that uses it."""
