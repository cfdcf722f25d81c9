"""Which rows can be valued, and what is unlikely in a book."""
