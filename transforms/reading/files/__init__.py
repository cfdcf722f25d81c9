"""From bytes to cells: text, workbooks and Parquet, and the numbers and dates in them."""
