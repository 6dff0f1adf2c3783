"""Air kerma behind 10 cm of lead from 1 GBq of caesium-137, with and without automatic biasing."""

import gpumc

PHOTONS_PER_HOUR = 1e9 * 0.85 * 3600
HISTORIES = 1e5

air, lead = gpumc.Material(nist="Air, Dry (near sea level)"), gpumc.Material(nist="Pb")
room = gpumc.Surround(air, (-20, -30, -30), (30, 30, 30))
wall = gpumc.Geometry((1, 1, 1), (0, -30, -30), (10, 30, 30), fill=lead, surround=room)
behind = gpumc.Tally("air_kerma", gpumc.Mesh((1, 1, 1), (15, -5, -5), (20, 5, 5)))
problem = gpumc.Problem(wall, gpumc.Source((-10, 0, 0), energy=662), {"behind": behind})

analog = gpumc.run(problem, HISTORIES, seed=1)
print("analog:", analog["behind"].scaled(PHOTONS_PER_HOUR))

# Bias(target="behind") alone gives the same run. A map made apart can be plotted and saved.
importance = gpumc.estimate_importance(problem, "behind")
importance.plot().savefig("importance.png")
bias = gpumc.Bias(target="behind", importance=importance)
biased = gpumc.run(problem.replace(bias=bias), HISTORIES, seed=1)
print("biased:", biased["behind"].scaled(PHOTONS_PER_HOUR))
print(biased.diagnostics)
