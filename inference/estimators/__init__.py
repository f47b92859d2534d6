"""One file for each estimator: its options, what it refuses, and its fit. A new file here is a new method."""
