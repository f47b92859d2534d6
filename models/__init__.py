"""What the model is: the operator, one year's arrays, likelihoods, priors and the PyMC graph."""
