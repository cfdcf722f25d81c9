"""Assets, and the value of assets and liabilities on paths of interest and inflation."""
