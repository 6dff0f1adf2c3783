"""A run that looks settled until a rare, heavy history arrives, and the checks that notice."""

import numpy as np

from gpumc import sampling, statistics

stream = sampling.Stream(seed=1)
weights = sampling.Discrete([1, 5000], weights=[1, 2e-5]).sample(200_000, stream)
scores = weights * sampling.Exponential(mean=1).sample(len(weights), stream)

accumulator = statistics.HistoryAccumulator(analog=False)
for chunk in np.split(scores, 20):
    accumulator.add(chunk)
print(accumulator.estimate())

report = statistics.check_convergence(scores)
print(report)
report.plot().savefig("hidden_variance.png")
