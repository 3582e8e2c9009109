"""Samplers on the unscented Kalman likelihood."""
