"""From rows of cells to a table that has one time a row."""
