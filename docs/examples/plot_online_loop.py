"""
An online loop that saves and resumes
=====================================

Predict each day, then learn from it. Stop halfway, save the model, and carry on from the file.
"""

import pickle
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from skfolio.datasets import load_sp500_index
from sklearn.base import clone

from sklearn_robhmm import RobustElliottHMM

returns = 100 * load_sp500_index().pct_change().dropna()
history, live = returns.loc[:"2019"].to_numpy(), returns.loc["2020"]


def trade(model: RobustElliottHMM, rows: np.ndarray) -> list[float]:
    """Return each day's 5% quantile, as forecast on the evening before."""
    limits = []
    for row in rows:
        limits.append(model.forecast(quantiles=0.05).quantiles.item())
        model.partial_fit(row.reshape(1, -1))
    return limits


# %%
# The file holds the filter and the rows of an unfinished batch too, so the model can be saved
# after any row. As with every pickle, open only files that you trust.

model = RobustElliottHMM(volatility="dynamic", random_state=0).fit(history)
limits = trade(model, live.to_numpy()[:111])

with tempfile.TemporaryDirectory() as folder:
    path = Path(folder) / "model.pickle"
    path.write_bytes(pickle.dumps(model))
    print(f"Saved {path.stat().st_size:,} bytes after {model.n_samples_seen_:,} rows.")
    resumed = pickle.loads(path.read_bytes())

limits += trade(resumed, live.to_numpy()[111:])

# %%
# Compare with a model that learnt the same rows in one call.

at_once = clone(model).fit(returns.loc[:"2020"].to_numpy())
print("Largest difference in the scales:", np.abs(resumed.scales_ - at_once.scales_).max())
print(f"Days below the 5% quantile in 2020: {(live['SP500'] < limits).mean():.1%}")

figure, ax = plt.subplots(figsize=(10, 3.5), layout="constrained")
ax.plot(live, color="0.3", linewidth=0.8, label="Return")
ax.plot(live.index, limits, color="C3", label="5% quantile, forecast the day before")
ax.axvline(live.index[111], linestyle=":", label="Saved and resumed")
ax.set_ylabel("S&P 500 (%)")
ax.legend()
plt.show()
