"""Filters that learn the parameters in one pass: each particle has its own."""
