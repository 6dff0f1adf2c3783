"""An empty box in a drifting gas fills up, by injection and free streaming alone."""

import matplotlib.pyplot as plt
import numpy as np

from gpumc import injection, sampling

density, dt = 20_000, 0.05
gas = injection.Maxwellian(density, thermal_speed=1, drift=(0.5, 0, 0))
injector = injection.Injector(lower=(0, 0, 0), upper=(1, 1, 1), outside=gas, seed=1)

position, velocity, population = np.empty((0, 3)), np.empty((0, 3)), [0]
for _ in range(100):
    new = injector.inject(dt)
    entered = new.position + new.velocity * (dt - new.time[:, None])
    position = np.concatenate([position + velocity * dt, entered])
    velocity = np.concatenate([velocity, new.velocity])
    inside = ((position > 0) & (position < 1)).all(axis=1)
    position, velocity = position[inside], velocity[inside]
    population.append(len(position))

figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.6), layout="constrained")
left.plot(dt * np.arange(len(population)), np.divide(population, density))
left.axhline(1, color="k", linestyle="--", linewidth=1)
left.set(xlabel="time", ylabel="density inside / outside")
vx = np.linspace(-4, 5, 61)
crossing = gas.sample(100_000, normal=(1, 0, 0), seed=2)
right.hist(velocity[:, 0], vx, density=True, label="in the box")
right.hist(crossing[:, 0], vx, density=True, histtype="step", label="entering through x-")
right.plot(vx, sampling.Gaussian(0.5, 1).pdf(vx), "k", label="outside")
right.set(xlabel="vx", ylabel="probability density")
right.legend(loc="upper left")
figure.savefig("injected_box.png")
