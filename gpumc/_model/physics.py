"""The choice of physics in a photon problem."""

from typing import Annotated, Literal, TypeAlias

from pydantic import Field

from gpumc._formats.spectrum_bins import HIGHEST_ENERGY, LOWEST_ENERGY
from gpumc._model.base import Model, Number, choice, constructor

ElectronMode: TypeAlias = Literal["auto", "local", "bremsstrahlung", "transport"]


class Physics(Model):
    """What becomes of electrons and positrons, and how photons scatter.

    Parameters
    ----------
    electrons : {"auto", "local", "bremsstrahlung", "transport"}, default "auto"
        With "local", electrons deposit their energy where they are freed. With "bremsstrahlung"
        they also radiate there, as in a thick target. With "transport" they are followed by
        condensed histories. "auto" takes "transport" if a source emits them or a tally counts
        them, and "local" if what they would radiate is negligible. Otherwise it takes
        "bremsstrahlung", or "transport" for pulse heights. `Problem.electrons` gives the choice.
    doppler : bool, default False
        Whether the motion of bound electrons broadens the energy of Compton photons.
    electron_cutoff : float, optional
        The kinetic energy in keV down to which electrons are followed. The default suits the
        sources and the finest bins, and is at most 100.

    Examples
    --------
    >>> gpumc.Physics(electrons="transport", electron_cutoff=50)
    Physics(electrons='transport', electron_cutoff=50.0)
    """

    electrons: Annotated[ElectronMode, choice(ElectronMode)] = "auto"
    doppler: bool = False
    electron_cutoff: Annotated[Number, Field(ge=LOWEST_ENERGY, le=HIGHEST_ENERGY)] | None = None

    @constructor
    def __init__(
        self,
        electrons: ElectronMode = "auto",
        doppler: bool = False,
        electron_cutoff: float | None = None,
    ) -> None: ...

    def _check(self) -> None:
        if self.electrons not in ("auto", "transport"):
            self._refuse(["electron_cutoff"], 'goes with electrons = "transport"')
