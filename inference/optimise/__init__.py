"""What the two maximisers are made of."""
