"""From the cells of a file of rates by age to a mortality table or an improvement scale."""
