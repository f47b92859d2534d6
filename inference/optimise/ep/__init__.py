"""Expectation propagation: the observed-data likelihood, and the moments of the latent values."""
