"""From a panel and a formula to a model's arrays."""
