"""Each policy's published figures, and how one came about."""
