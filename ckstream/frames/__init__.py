"""Reference frames: one module a class of frame, and the chain between any two."""
