"""
Walk-forward asset allocation
=============================

The paper's motive: regime forecasts feed a mean-variance portfolio, and bad ticks feed the
forecasts. Each estimator runs once on clean returns and once on a corrupted feed. Every portfolio
earns the true returns.

The settings below were not tuned. This is one history of five stocks that are known to have
survived, and cash earns nothing, so read it as a test of sensitivity and not of a strategy.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy.optimize import nnls
from skfolio.datasets import load_sp500_dataset

from sklearn_robhmm import ElliottHMM, RobustElliottHMM
from sklearn_robhmm.datasets import plant_outliers
from sklearn_robhmm.model_selection import walk_forward

STOCKS = ["JNJ", "JPM", "MSFT", "WMT", "XOM"]  # one from each of five sectors
RISK_AVERSION = 5.0
COST = 0.001  # per unit of wealth bought or sold
START = 1000  # days of learning before the first trade
EVERY = 5  # days between trades

returns = load_sp500_dataset()[STOCKS].pct_change().dropna()
corrupted, _ = plant_outliers(returns, rate=0.005, size=(10, 30), random_state=0)


def best_weights(mean: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    """Maximise mean - RISK_AVERSION * variance / 2, without short sales or borrowing."""
    # As least squares: the last unknown is cash, and a heavy last row makes the sum 1.
    root = np.linalg.cholesky(covariance)
    design = np.vstack([np.c_[root.T, np.zeros(len(mean))], np.full(len(mean) + 1, 100.0)])
    weights = nnls(design, np.r_[np.linalg.solve(root, mean) / RISK_AVERSION, 100.0])[0]
    return weights[:-1] / weights.sum()


def backtest(orders: dict[int, np.ndarray]) -> pd.DataFrame:
    """Hold ``orders[t]`` from the start of day t; between orders the weights drift."""
    held, days = np.zeros(len(STOCKS)), []
    for t, earned in enumerate(returns.to_numpy()[START:], start=START):
        wanted = orders.get(t, held)
        traded, gross = np.abs(wanted - held).sum(), wanted @ earned
        days.append(((1 - COST * traded) * (1 + gross) - 1, traded, wanted.sum()))
        held = wanted * (1 + earned) / (1 + gross)
    return pd.DataFrame(days, returns.index[START:], ["net", "traded", "invested"])


# %%
# Entry t of a forecast rests on the closes up to day t - 1. Nobody can see a close and also trade
# at it, so the order for day t comes from entry t - 1.

runs = {"buy and hold": backtest({START: np.full(len(STOCKS), 1 / len(STOCKS))})}
for name, estimator in {"classical": ElliottHMM, "robust": RobustElliottHMM}.items():
    for feed, X in {"clean": returns, "bad ticks": corrupted}.items():
        result = walk_forward(estimator(random_state=0), X)
        orders = {
            t: best_weights(result.forecast_mean[t - 1], result.forecast_covariance[t - 1])
            for t in range(START, len(X), EVERY)
        }
        runs[f"{name}, {feed}"] = backtest(orders)

# %%
# All figures are yearly and after costs. Set the gaps between Sharpe ratios against their
# standard error before ranking anything.

net = pd.DataFrame({name: run["net"] for name, run in runs.items()})
wealth, years = (1 + net).cumprod(), len(net) / 252
summary = pd.DataFrame(
    {
        "growth %": 100 * (wealth.iloc[-1] ** (1 / years) - 1),
        "volatility %": 100 * np.sqrt(252) * net.std(),
        "Sharpe": np.sqrt(252) * net.mean() / net.std(),
        "worst fall %": 100 * (1 - wealth / wealth.cummax().clip(lower=1)).max(),
        "turnover": {name: run["traded"].sum() / years for name, run in runs.items()},
        "invested %": {name: 100 * run["invested"].mean() for name, run in runs.items()},
    }
)
print(summary.round(2).to_string())
print(f"\nThe standard error of each Sharpe ratio is about {years**-0.5:.2f}.")

figure, ax = plt.subplots(figsize=(10, 5), layout="constrained")
for name, style in zip(wealth, ["k-", "C1-", "C1:", "C0-", "C0:"], strict=True):
    ax.semilogy(wealth[name], style, linewidth=1, label=name)
ax.set_ylabel("Wealth after costs")
ax.legend()
plt.show()
