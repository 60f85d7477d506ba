"""arch's GARCH models, walked forward."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.signal import lfilter


class GarchPath(NamedTuple):
    """Each row's forecast from the rows before it. The rows of the first fit are in sample."""

    mean: np.ndarray
    variance: np.ndarray
    log_density: np.ndarray
    quantiles: np.ndarray


def decayed(inputs: np.ndarray, memory: float, first: Any) -> np.ndarray:
    """Return s, as long as `inputs`, with s[0] = first and s[t+1] = inputs[t] + memory * s[t]."""
    return lfilter([1.0], [1.0, -memory], np.concatenate([[first], inputs[:-1]]), axis=0)


def walk_garch(
    y: np.ndarray, leverage: bool, law: str, levels: Sequence[float], start: int, refit: int
) -> GarchPath:
    """Fit GARCH(1,1), or GJR-GARCH with `leverage`, to all earlier rows every `refit` rows."""
    from arch import arch_model

    path = GarchPath(*np.empty((3, len(y))), np.empty((len(y), len(levels))))
    fit = None
    for row in range(start, len(y), refit):
        model = arch_model(y[:row], o=int(leverage), dist=law, rescale=False)
        fit = _best_fit(model, fit)
        p, block = fit.params, slice(row if row > start else 0, row + refit)
        errors = y[: block.stop] - p["mu"]
        news = (p["alpha[1]"] + p.get("gamma[1]", 0) * (errors < 0)) * errors**2
        first = fit.conditional_volatility[0] ** 2
        variance = decayed(p["omega"] + news, p["beta[1]"], first)[block]
        noise = model.distribution
        shape = p[noise.parameter_names()].to_numpy()
        path.mean[block], path.variance[block] = p["mu"], variance
        path.log_density[block] = noise.loglikelihood(shape, errors[block], variance, True)
        path.quantiles[block] = p["mu"] + np.outer(variance**0.5, noise.ppf(list(levels), shape))
    return path


def _best_fit(model: Any, previous: Any) -> Any:
    """arch's optimiser can stop far from the maximum, so the last fit is a second start."""
    fit = model.fit(disp="off", show_warning=False)
    if previous is None:
        return fit
    start = previous.params.to_numpy()
    kept = model.fix(start)
    if fit.convergence_flag == 0 and fit.loglikelihood >= kept.loglikelihood:
        return fit
    again = model.fit(disp="off", show_warning=False, starting_values=start)
    return max(kept, fit, again, key=lambda result: result.loglikelihood)
