"""From a column's cells to numbers: decimal marks, units, and rows that are only summaries."""
