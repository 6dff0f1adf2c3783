"""Published figures of radiation protection. All were read at second hand, where each says."""

# Lauridsen, Risø-M-2322 (1982), Table 4, in R cm²/(mCi h): nuclear photons above 30 keV. Read in
# the package pydecay 0.6.1.
EXPOSURE_RATE_CONSTANTS = {
    "Co-60": 12.987,
    "Cs-137": 3.224,
    "Ir-192": 4.581,
    "F-18": 5.895,
    "Tc-99m": 0.59,
    "I-131": 2.158,
}
CUT_OFF = 30.0  # keV
GRAY_PER_ROENTGEN = 2.58e-4 * 33.97
_FROM_EXPOSURE = GRAY_PER_ROENTGEN * 1e6 * 1e-4 / 0.037
# Ninković and Adrović, "Air kerma rate constants for nuclides important to gamma ray dosimetry and
# practical application" (2012), Table 1: all photons above 20 keV. Read in NuSIFT's validation.
AIR_KERMA_RATE_CONSTANTS = {
    "Co-60": 309.0,
    "Cs-137": 82.1,
    "Ir-192": 109.1,
    "F-18": 135.1,
    "Tc-99m": 14.1,
    "I-131": 52.2,
}
# Each table's author, its cut-off in keV, and its constants in µGy m²/(GBq h).
RATE_CONSTANTS = (
    (
        "Lauridsen",
        CUT_OFF,
        {name: _FROM_EXPOSURE * x for name, x in EXPOSURE_RATE_CONSTANTS.items()},
    ),
    ("Ninković", 20, AIR_KERMA_RATE_CONSTANTS),
)

# The concrete of ANSI/ANS-6.4.3, by mass.
CONCRETE = {"H": 0.005558, "O": 0.498076, "Na": 0.017101, "Mg": 0.002565, "Al": 0.045746}
CONCRETE |= {"Si": 0.315092, "S": 0.001283, "K": 0.019239, "Ca": 0.082941, "Fe": 0.012398}

# Exposure build-up of a point source in an infinite medium: Shimizu, Onda and Sakamoto, J. Nucl.
# Sci. Technol. 41, 413 (2004), read in the package pyrateshield 3.2. By material and keV, they come
# with ANSI/ANS-6.4.3's attenuation without coherent scattering, in cm²/g, read in ZapMeNot.
DEPTHS = (1, 2, 4, 7, 10, 15, 20, 30, 40)  # mean free paths
BUILD_UP = {
    ("water", 1000): (0.07062, (2.08, 3.63, 7.72, 15.9, 26.2, 47.6, 73.6, 137, 213)),
    ("concrete", 100): (0.1702, (2.75, 4.6, 8.73, 16.2, 25.4, 44.5, 68.3, 130, 210)),
    ("iron", 1000): (0.05957, (1.88, 2.89, 5.35, 10.1, 15.9, 27.5, 41.1, 73.6, 112)),
    ("lead", 3000): (0.04199, (1.43, 1.8, 2.6, 3.98, 5.59, 8.77, 12.6, 21.8, 33.1)),
    ("lead", 10000): (0.04965, (1.55, 2.0, 3.13, 5.97, 11.4, 33.7, 99.9, 852, 6870)),
}
# ICRP Publication 51, Table 11, in Gy cm² by keV, read in ZapMeNot.
AIR_KERMA_PER_FLUENCE = {100: 0.371e-12, 1000: 4.47e-12, 3000: 9.87e-12, 10000: 23.1e-12}

# NCRP Report 147, Table A.1, at 100 kV: Archer's α and β in 1/mm, and γ. Read in
# rad-shielding-calc, as was the next table.
ARCHER = {
    "lead": (2.5, 15.28, 0.7557),
    "steel": (0.3415, 2.42, 0.7645),
    "gypsum": (0.01466, 0.04171, 0.8939),
}
# Madsen et al., AAPM Task Group 108, Med. Phys. 33, 4 (2006): transmission at 511 keV, by cm.
PET_TRANSMISSION = {
    "lead": {0.5: 0.5227, 1: 0.2485, 2: 0.0535, 3: 0.0114},
    "concrete": {5: 0.7218, 10: 0.3987, 20: 0.0904, 30: 0.0194},
    "iron": {2: 0.5325, 4: 0.2353, 6: 0.0905, 10: 0.0107},
}

# ANSI/ANS-6.6.1, problems I.1 and II.1, by A. Ford's runs of MCNP5 for ZapMeNot, which are not peer
# reviewed: mR/h and relative errors, by feet from the source's axis. He takes 0.876 rad/R.
GRAY_PER_SECOND_IN_MR_PER_HOUR = 8.76e-6 / 3600
SKYSHINE = {
    200: (1.2067e-11, 0.0002),
    1000: (3.398e-13, 0.0006),
    3000: (9.4131e-15, 0.002),
    5000: (7.2265e-16, 0.0044),
}
TANK = {
    20: (0.079002, 0.002),
    50: (0.01821, 0.0115),
    200: (0.0011819, 0.0192),
    500: (0.00013537, 0.0273),
}
TANK_EMISSION = 37.5  # photons/(cm³ s)

# A bare 3 × 3 inch NaI crystal at 10 cm: full-energy and total efficiency by keV. These are Geant4
# 11.4's reference runs for Sandia's CeeLo, read in InterSpec, and not peer reviewed.
SODIUM_IODIDE = {100: (0.030166, 0.0318224), 662: (0.0113938, 0.0201808)}

# The I-125 seed 6711: Rivard et al., AAPM TG-43U1, Med. Phys. 31, 633 (2004). Its air-kerma
# strength per photon is egs_brachy's: Chamberland et al., Phys. Med. Biol. 61, 8214 (2016).
SEED_LINES = {27.202: 0.406, 27.472: 0.757, 30.98: 0.202, 31.71: 0.0439, 35.492: 0.0668}
SEED_RADIAL_DOSE = {1: 1.0, 1.5: 0.908, 2: 0.814, 3: 0.632, 4: 0.496, 5: 0.364, 6: 0.27, 7: 0.199}
SEED_DOSE_RATE_CONSTANT = 0.965  # 1/cm²
SEED_STRENGTH_PER_PHOTON = 3.7666e-14  # Gy cm²
SEED_ACTIVE_LENGTH = 0.3  # cm
