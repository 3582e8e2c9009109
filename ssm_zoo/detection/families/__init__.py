"""Outliers and level shifts in counts and in the volatility of returns."""
