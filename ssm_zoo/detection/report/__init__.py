"""The HTML report of a detection, or of many: one file that needs no network."""

SUFFIXES = (".html", ".htm")
