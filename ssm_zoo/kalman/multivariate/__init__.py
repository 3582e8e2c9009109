"""Vector observations and correlated noises, reduced to what the scalar kernels take."""
