"""From cells to a panel."""
