"""Reconstructs folders of `gpumc project` with RTK's FDK. This needs itk-rtk, and not gpumc.

    python validation/rtk_fdk.py FOLDER... VOXELS MM

It writes FOLDER/fdk.npy: μ in 1/cm, on a cube of so many voxels about the isocentre, by [x, y, z].
"""

import sys
from pathlib import Path

import itk
import numpy as np
from itk import RTK as rtk


def reconstruct(folder, voxels, millimetres):
    image = itk.Image[itk.F, 3]
    geometry = rtk.read_geometry(str(folder / "geometry.xml"))
    views = itk.imread(folder / "attenuation.nii.gz", itk.F)
    # This weights the rays that an offset detector sees twice, and leaves other stacks as they are.
    weighted = rtk.DisplacedDetectorImageFilter[image].New(Geometry=geometry, Input=views)
    corner = -millimetres * (voxels - 1) / 2
    empty = rtk.ConstantImageSource[image].New(
        Origin=[corner] * 3, Spacing=[millimetres] * 3, Size=[voxels] * 3
    )
    fdk = rtk.FDKConeBeamReconstructionFilter[image].New(Geometry=geometry)
    fdk.SetInput(0, empty.GetOutput())
    fdk.SetInput(1, weighted.GetOutput())
    fdk.Update()
    # The array is [Z, Y, X], and RTK's X, Y and Z are gpumc's x, z and -y.
    return 10 * itk.array_from_image(fdk.GetOutput())[::-1].transpose(2, 0, 1)


if __name__ == "__main__":
    *folders, count, size = sys.argv[1:]
    for each in map(Path, folders):
        np.save(each / "fdk.npy", reconstruct(each, int(count), float(size)))
