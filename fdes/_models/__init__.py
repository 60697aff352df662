"""One file a method; each sees one series as NumPy arrays."""
