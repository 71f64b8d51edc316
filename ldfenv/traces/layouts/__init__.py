"""From the lines of a text file to a table: its dialect, its header and its rows."""
