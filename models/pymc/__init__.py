"""The model in PyMC: a plain form to read and extend, and a tuned form for ``fit("nuts")``."""
