"""C-kernels: one module a segment type, the table of them, and the search among segments."""
