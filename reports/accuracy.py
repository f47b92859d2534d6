"""Our results beside other programs', for the table in accuracy.md. Run ``python -m reports.accuracy``."""

import os
from pathlib import Path

import numpy as np
import pandas as pd

import censar
from reports.benchmark.cases import small_economies
from reports.study import publish
from tests.support import oracle

ROOT = Path(__file__).parents[1]
SHARED = Path(os.environ.get("CENSAR_SHARED", ROOT.parent / "shared"))
LARGE = SHARED / "reference"
RECIPROCAL = {100: (0.33, 0.3, 0.2), 80: (0.45, 0.2, 0.2), 60: (0.6, 0.1, 0.1)}  # countries, and the true rho


def _maxima(model: censar.Model, estimates: list[float], errors: list[float]) -> str:
    parts = []
    for method in ("mcem", "ep"):
        ours = model.fit(method, seed=1, progress=False).summary()
        apart = np.abs((ours["estimate"] - estimates) / errors).max()
        ratio = np.abs(ours["se"] / errors - 1).max()
        parts.append(f"{method.upper()} {apart:.3f} standard errors, and {ratio:.1%} in the errors")
    return "; ".join(parts)


def _against_mcem(network: str, model: censar.Model) -> tuple[str, str, str]:
    mcem = model.fit("mcem", seed=1, progress=False)
    exact = mcem.summary()
    ours = model.fit("ep", progress=False).summary()
    apart = ((ours["estimate"] - exact["estimate"]) / exact["se"]).abs().max()
    noise = (exact["mcse"] / exact["se"]).max()
    zeros = 1 - mcem.latent()["reported"].mean()
    reciprocity = exact.loc["rho_reciprocity", "estimate"]
    quantity = f"EP's estimates, {network}, {zeros:.0%} zeros, reciprocity {reciprocity:.2f}"
    against = "MCEM" if mcem.converged else "MCEM, which did not converge"
    return quantity, against, f"{apart:.3f} standard errors, with a Monte Carlo error of {noise:.3f}"


def main() -> None:
    rows = []
    model, found = oracle.reference("a_tobit", effects=())
    peer = found["peers"]["AER"]
    rows.append(
        (
            "Tobit estimates",
            "AER",
            _maxima(model, [*peer["beta"], peer["sigma"]], [*peer["beta_se"], peer["sigma_se"]]),
        )
    )
    rows.append(("Tobit log-likelihood", "AER", abs(model.loglik([], peer["beta"], peer["sigma"]) - peer["loglik"])))

    model, found = oracle.reference("b_lag_exporter", effects=["exporter"])
    peer, fit = found["peers"]["spatialreg"], model.fit("mcem", seed=1, progress=False)
    theta = [peer["rho"], *peer["beta"], np.sqrt(peer["sigma2"])]
    impacts = fit.impacts()["estimate"].unstack()[list(peer["impacts"])].to_numpy().T
    rows.append(("uncensored lag estimates", "spatialreg", np.abs(fit.summary()["estimate"] - theta).max()))
    rows.append(
        (
            "their log-likelihood",
            "spatialreg",
            abs(model.loglik(theta[:1], theta[1:-1], theta[-1]) - peer["loglik"]),
        )
    )
    rows.append(("their impacts", "spatialreg", np.abs(impacts - list(peer["impacts"].values())).max()))

    flat = {term: censar.Prior("Normal", mu=0, sigma=1000) for term in ("Intercept", "x1", "x2", "x3")}
    priors = flat | {"sigma": censar.Prior("HalfNormal", sigma=10)}
    model, found = oracle.reference("c_sartobit", effects=["exporter"], priors=priors)
    peer, exact = found["reference"]["mle"], found["reference"]["posterior_halfnormal10_sigma"]
    estimates, errors = ([peer[f"rho{s}"], *peer[f"beta{s}"], peer[f"sigma{s}"]] for s in ("", "_se"))
    rows.append(("censored lag estimates", "quadrature", _maxima(model, estimates, errors)))
    for method in ("gibbs", "nuts"):
        trace = model.fit(method, seed=1, progress=False).trace
        draws = trace.assign(sigma=trace["sigma"] ** 2)[[*priors, "rho_exporter"]].to_numpy()
        apart = np.abs((draws.mean(axis=0) - exact["mean"]) / np.hypot(oracle.mcse(draws), exact["mcse"])).max()
        rows.append((f"their posterior means, `{method}`", "importance sampling", f"{apart:.1f} Monte Carlo errors"))

    model, found = oracle.reference("d_exact_n6")
    apart = max(abs(model.loglik(p["rho"], p["beta"], p["sigma"]) - p["loglik"]) for p in found["points"])
    rows.append(("EP's log-likelihood, 6 countries", "mvtnorm", apart))
    model, found = oracle.reference("e_paper_size", LARGE)
    apart = abs(model.loglik(**found["fixture"]["truth"]) - found["at_truth"]["loglik"])
    rows.append(("EP's log-likelihood, 59 countries", "TruncatedNormal", apart))
    for n, rho in RECIPROCAL.items():
        rows.append(_against_mcem(f"{n} simulated countries", oracle.reciprocal_model(n, rho)))
    rows.append(_against_mcem("trade of the 100 smallest economies", small_economies(100)))
    publish(
        ROOT / "reports" / "accuracy.md",
        "accuracy",
        pd.DataFrame(rows, columns=["quantity", "against", "largest difference"]),
    )


if __name__ == "__main__":
    main()
