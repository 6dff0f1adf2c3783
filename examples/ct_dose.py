"""Organ doses in a CT scan of the built-in torso, in mGy.

For a series of your own, write `gpumc.ct_exposure("series", as_scanned=True, organs="masks")`.
"""

import gpumc

problem = gpumc.ct_exposure(phantom=True, kvp=120, ctdivol=10)  # mGy, in the 32 cm phantom
result = gpumc.run(problem, histories=5e5, seed=1)  # enough for organs; voxels need 1e7 or more

print(result["organs"].scaled())
result["dose"].scaled().plot().savefig("ct_dose.png")
