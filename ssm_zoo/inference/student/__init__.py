"""Engines for models with Student-t noises: a Gibbs sampler, and the filter of Wanjohi (2014)."""
