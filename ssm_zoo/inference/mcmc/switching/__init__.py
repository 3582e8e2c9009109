"""Regimes among linear components."""
