"""A user's weights: from files and objects to links between labels, and from labels to the rows of a model."""
