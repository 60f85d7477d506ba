"""
A monitor that reports a fault and its end
==========================================

A machine idles at a level of 0 and works at 5. After 3,000 rows a fault takes its sensor to 30,
and 1,500 rows later the machine is mended. The monitor reports both moments.
"""

import matplotlib.pyplot as plt
import numpy as np

from sklearn_robhmm import RobustElliottHMM
from sklearn_robhmm.datasets import make_regimes
from sklearn_robhmm.plotting import ParameterPathDisplay, RegimeDisplay

FAULT_BEGINS, FAULT_ENDS, HIGHEST_NORMAL_LEVEL = 3000, 4500, 10

X, _ = make_regimes(6000, means=[0, 5], covariances=[1, 1], random_state=0)
X[FAULT_BEGINS:FAULT_ENDS, 0] = np.random.default_rng(0).normal(30, 1, FAULT_ENDS - FAULT_BEGINS)

# %%
# The rows arrive ten at a time. At first those of the fault are outliers, and the model learns
# nothing from them. When they go on, it adopts them as a change. The level that it then expects
# tells a fault from a return to normal.

model = RobustElliottHMM(order_by="mean", random_state=0)
alarms = []
for rows in np.split(X, len(X) // 10):
    for change in model.update(rows, outputs="outlier_proba").changes:
        level = model.forecast().mean.item()
        alarms.append("Fault" if level > HIGHEST_NORMAL_LEVEL else "Back to normal")
        print(f"Row {change.adopted}: {alarms[-1]} since row {change.start}, near {level:.0f}.")

# %%
# The model keeps the record, and its regimes are the old ones again.

print(*model.changes_, sep="\n")
print("Levels:", model.means_.ravel().round(1))

# %%
# Both displays mark where each change began and where it was adopted. A new model that takes all
# the rows in one call gives the same answers as the loop did.

result = RobustElliottHMM(order_by="mean", random_state=0).update(X)
RegimeDisplay.from_walk_forward(result, X)
ParameterPathDisplay.from_walk_forward(result, X)
plt.show()
