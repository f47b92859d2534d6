"""What follows from a fit: impacts, prediction, checks, the cross-check, model choice and ArviZ's groups."""
