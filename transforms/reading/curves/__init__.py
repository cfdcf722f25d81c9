"""From the cells of a file of rates by term to annually compounded spot rates."""
