"""Elements as a file or a generator gives them, and plain geometry on those."""
