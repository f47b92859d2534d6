"""Which rows depend on which: the contract, and one implementation to a file."""
