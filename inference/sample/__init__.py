"""What the two samplers are made of."""
