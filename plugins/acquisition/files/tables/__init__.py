"""The steps of the table reader: layout, rows, what the columns mean, and their signals."""
