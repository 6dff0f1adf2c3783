"""Three ways to sample, each against the distribution it should give."""

import matplotlib.pyplot as plt
import numpy as np

from gpumc import sampling

stream = sampling.Stream(seed=1)
figure, (left, middle, right) = plt.subplots(1, 3, figsize=(11, 3.4), layout="constrained")

totals = np.arange(2, 13)
dice = sampling.Discrete(totals, weights=6 - abs(totals - 7))
left.hist(dice.sample(100_000, stream), np.arange(1.5, 13), density=True, rwidth=0.8)
left.plot(totals, dice.pmf(totals), "ko")
left.set(title="Alias table: two dice", xlabel="total", ylabel="probability")

fringes = sampling.FromPdf(lambda x: np.cos(3 * x) ** 2 * np.exp(-x), 0, np.inf)
x = np.linspace(0, 5, 400)
middle.hist(fringes.sample(100_000, stream), np.arange(0, 20, 0.05), density=True)
middle.plot(x, fringes.pdf(x), "k")
middle.set(title="Inversion: cos²(3x) exp(−x)", xlabel="x", ylabel="density", xlim=(0, 5))

parabola = sampling.Rejection(lambda x: (1 + 3 * x**2) / 4, sampling.Uniform(-1, 1), bound=2)
x = np.linspace(-1, 1, 100)
right.hist(parabola.sample(100_000, stream), 50, density=True)
right.plot(x, parabola.pdf(x), "k")
right.set(title=f"Rejection: efficiency {parabola.efficiency:.3f}", xlabel="x", ylabel="density")

figure.savefig("sampling_methods.png")
