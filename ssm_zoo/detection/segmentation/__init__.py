"""Breaks by minimum description length: `sz.segment`."""
