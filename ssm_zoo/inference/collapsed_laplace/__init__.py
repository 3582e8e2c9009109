"""Exact sampling of rare shocks behind counts, returns or any other smooth `Family`."""
