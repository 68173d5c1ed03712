"""Fit the median and an 80% band to unevenly spaced data with jumps, and draw them into regression.png."""

import numpy as np
from matplotlib.figure import Figure

from dcedenoise.regression import regress

rng = np.random.default_rng(0)
x = np.sort(rng.uniform(0, 10, 3000))
signal = np.select([x < 3, x < 6], [0, 3], default=np.sin(x))
y = signal + 0.5 * rng.laplace(size=x.size)

median = regress(x, y)
lower, upper = (regress(x, y, estimator=level).estimate for level in (0.1, 0.9))
print(f"noise scale {median.scale:.2f}, mean absolute error {np.abs(median.estimate - signal).mean():.3f}")
print(f"{np.mean((lower <= y) & (y <= upper)):.1%} of the observations lie in the band")

figure = Figure(figsize=(9, 6), layout="constrained")
fit_panel, size_panel = figure.subplots(2, sharex=True, height_ratios=[3, 1])
fit_panel.plot(x, y, ".", color="0.6", markersize=2)
fit_panel.fill_between(x, lower, upper, alpha=0.25, label="quantiles 0.1 to 0.9")
fit_panel.plot(x, signal, "k--", linewidth=1, label="signal")
fit_panel.plot(x, median.estimate, label="median")
fit_panel.legend()
size_panel.semilogy(x, median.size, ".", markersize=2)
size_panel.set(xlabel="x", ylabel="window size")
figure.savefig("regression.png")
