"""From the cells of a policy extract to typed policy columns."""
