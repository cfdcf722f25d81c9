"""One run: its folders, what it has found out, and what it says."""
