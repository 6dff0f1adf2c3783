"""How electrons and positrons lose energy, radiate and scatter.

Energies are kinetic and in keV, and paths are mass thicknesses in g/cm². A `charge` is -1 for an
electron and +1 for a positron.
"""
