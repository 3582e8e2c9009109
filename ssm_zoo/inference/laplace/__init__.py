"""Engines for Gaussian states under a `Family`, all built on Laplace's approximation."""
