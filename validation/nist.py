"""Figures from Hubbell and Seltzer, NISTIR 5632 (NIST Standard Reference Database 126).

Compounds are mixed from the tables of the elements. Coefficients are in cm²/g, by energy in keV.
"""

import gpumc

MATERIALS = {
    "water": gpumc.Material(1.0, {"H": 0.111898, "O": 0.888102}),
    "bone": gpumc.Material(  # cortical, of ICRU Report 44
        1.92,
        {"H": 3.4, "C": 15.5, "N": 4.2, "O": 43.5, "Na": 0.1, "Mg": 0.2}
        | {"P": 10.3, "S": 0.3, "Ca": 22.5},
    ),
    "lead": gpumc.Material(11.35, "Pb"),
    "air": gpumc.Material(0.001205, {"C": 0.000124, "N": 0.755268, "O": 0.231781, "Ar": 0.012827}),
}

ROUNDING = 5e-4  # of four digits

# Lead's K edge is at 88.0045 keV.
ATTENUATION = {
    "water": {30: 0.3756, 60: 0.2058, 100: 0.1707, 600: 0.08956, 1250: 0.06323, 6000: 0.02770},
    "bone": {30: 1.331, 60: 0.3148, 100: 0.1855, 600: 0.08332, 1250: 0.05871, 6000: 0.02734},
    "lead": {30: 30.32, 88.004: 1.910, 88.005: 7.683, 100: 5.549, 1250: 0.05876, 6000: 0.04391},
}

ENERGY_ABSORPTION = {
    "water": {10: 4.943, 30: 0.1556, 60: 0.03190, 100: 0.02546, 300: 0.03192, 600: 0.03284},
    "bone": {10: 26.80, 30: 1.069, 60: 0.1398, 100: 0.04580, 300: 0.03032, 600: 0.03052},
    "air": {10: 4.742, 30: 0.1536, 60: 0.03041, 100: 0.02325, 300: 0.02872, 600: 0.02953},
}
