"""What the samplers are made of."""
