"""A bivariate normal below two bounds, by direct integration."""

import numpy as np


def integrated(a, b, r):
    """Return the log-probability, means, variances and covariance from a grid that is finest at the mode."""

    def log_density(x, y):
        return -(x * x - 2 * r * x * y + y * y) / (2 * (1 - r * r)) - np.log(2 * np.pi * np.sqrt(1 - r * r))

    def rule(centre, bound):
        offsets = np.concatenate([[0], np.geomspace(1e-4, 0.5, 13), np.arange(1, 10, 0.5)])
        edges = np.unique(np.minimum(np.concatenate([centre - offsets, centre + offsets]), bound))
        nodes, weights = np.polynomial.legendre.leggauss(10)
        half = np.diff(edges)[:, None] / 2
        return (edges[:-1, None] + half * (1 + nodes)).ravel(), (half * weights).ravel()

    candidates = [(min(a, 0), min(b, 0)), (a, min(b, r * a)), (min(a, r * b), b)]
    mode = max(candidates, key=lambda point: log_density(*point))
    x, x_weights = rule(mode[0], a)
    y, y_weights = rule(mode[1], b)
    mass = np.outer(x_weights, y_weights) * np.exp(log_density(x[:, None], y) - log_density(*mode))
    log_probability = log_density(*mode) + np.log(mass.sum())
    mass /= mass.sum()
    x_mean = mass.sum(axis=1) @ x
    y_mean = mass.sum(axis=0) @ y
    variances = mass.sum(axis=1) @ (x - x_mean) ** 2, mass.sum(axis=0) @ (y - y_mean) ** 2
    return log_probability, x_mean, y_mean, *variances, (x - x_mean) @ mass @ (y - y_mean)
