"""What is seen of the latent values: the contract, and one implementation to a file."""
