"""
Pipeline and grid search
========================

Compress twenty stocks into three components, and tune the model that follows their regimes.
"""

import matplotlib.pyplot as plt
import pandas as pd
from skfolio.datasets import load_sp500_dataset
from sklearn.decomposition import PCA
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit
from sklearn.pipeline import Pipeline

from sklearn_robhmm import RobustElliottHMM
from sklearn_robhmm.model_selection import walk_forward_score

returns = load_sp500_dataset().pct_change().loc["2000":]
pipeline = Pipeline([("pca", PCA(3, random_state=0)), ("hmm", RobustElliottHMM(random_state=0))])

# %%
# Split with ``TimeSeriesSplit``, so that each test fold follows its training rows. The default
# score is the log density of each test row given those before it, with the parameters frozen.
#
# Tune only the model this way. Scores are densities of the rows that reach it, so they do not
# compare across different scalings or numbers of components in the earlier steps.

cv = TimeSeriesSplit(n_splits=4)
search = GridSearchCV(pipeline, {"hmm__clip_level": [0.9, 0.95, 0.99, 1.0]}, cv=cv).fit(returns)
results = pd.DataFrame(search.cv_results_)
print(results[["param_hmm__clip_level", "mean_test_score", "std_test_score"]].round(3))

# %%
# A model in production keeps learning. ``walk_forward_score`` scores each test row and then
# learns from it, which is the fair test of ``batch_size`` and ``half_life``. A very short memory
# may not hold two regimes apart, and ``fit`` then gives a ``RegimeWarning``.

grid = {"hmm__batch_size": [5, 20, 100], "hmm__half_life": [10, 30, 100, 300, 1000]}
search = GridSearchCV(pipeline, grid, cv=cv, scoring=walk_forward_score).fit(returns)
print(search.best_params_)

scores = pd.DataFrame(search.cv_results_).pivot(
    index="param_hmm__half_life", columns="param_hmm__batch_size", values="mean_test_score"
)
figure, ax = plt.subplots(figsize=(7, 4), layout="constrained")
scores.plot(ax=ax, logx=True, marker="o", xlabel="half_life (rows)", ylabel="Log density per row")
ax.legend(title="batch_size")
plt.show()
