"""Deciding which columns of a table hold the times, the values and the names of series."""
