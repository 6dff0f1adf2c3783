"""Rebuild gpumc/_data/ct_spectra.npz with the SpekPy that is installed."""

from importlib import metadata
from pathlib import Path

import numpy as np

from gpumc._physics.tube import CT_ANODE_ANGLE, CT_FILTERS, CT_VOLTAGES, modelled_spectrum

TARGET = Path(__file__).parents[1] / "gpumc" / "_data" / "ct_spectra.npz"


def main() -> None:
    about = (
        f"SpekPy {metadata.version('spekpy')}: a tungsten anode at {CT_ANODE_ANGLE:g} degrees, "
        f"behind {dict(CT_FILTERS)} in mm. Each entry is named by its kV, and has two rows: the "
        "centres of the bins in keV, and their photons per cm2 and mAs at 1 m."
    )
    spectra = {str(kvp): modelled_spectrum(kvp, CT_ANODE_ANGLE, CT_FILTERS) for kvp in CT_VOLTAGES}
    np.savez_compressed(TARGET, about=about, **spectra)


if __name__ == "__main__":
    main()
