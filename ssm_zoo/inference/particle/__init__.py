"""Engines that estimate the likelihood with a particle filter, and so run any program."""
