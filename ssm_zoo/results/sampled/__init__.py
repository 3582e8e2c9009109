"""Results of fits whose observations are not Gaussian. They rest on the engine's latent paths."""
