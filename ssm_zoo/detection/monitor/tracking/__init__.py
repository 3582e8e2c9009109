"""The particle filter of any program, fed one row at a time."""
