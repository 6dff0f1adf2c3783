"""Organ doses in a helical CT scan of the built-in torso, in mGy.

For a scan of your own, write `gpumc.ct_exposure("scan.nii.gz", organs="organs.nii.gz", ...)`.
"""

import gpumc

CTDI_FREE_IN_AIR = 0.025  # Gy, measured at the isocentre with the same tube settings
PITCH = 1.2

problem = gpumc.ct_exposure(phantom=True, kvp=120, pitch=PITCH)
result = gpumc.run(problem, histories=5e5, seed=1)  # enough for organs; voxels need 1e7 or more

air_kerma = CTDI_FREE_IN_AIR / PITCH
print(result["organs"].scaled(air_kerma=air_kerma))
result["dose"].scaled(air_kerma=air_kerma).plot().savefig("ct_dose.png")
