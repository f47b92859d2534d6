"""How the model is fitted: one module an estimator, the latent sweep, draws and diagnostics."""
