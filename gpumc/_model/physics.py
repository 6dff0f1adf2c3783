"""The choice of physics in a photon problem."""

from typing import Annotated, Literal, TypeAlias

from gpumc._model.base import Model, choice, constructor

ElectronMode: TypeAlias = Literal["auto", "local", "bremsstrahlung"]


class Physics(Model):
    """What becomes of the electrons that photons set in motion, and how photons scatter.

    Parameters
    ----------
    electrons : {"auto", "local", "bremsstrahlung"}, default "auto"
        With "local", electrons deposit their energy where they are freed. With "bremsstrahlung"
        they also radiate there, as in a thick target. "auto" takes "local" where what they would
        radiate is negligible. `Problem.electrons` gives the choice.
    doppler : bool, default False
        Whether the motion of bound electrons broadens the energy of Compton photons.

    Examples
    --------
    >>> gpumc.Physics(electrons="local", doppler=True)
    Physics(electrons='local', doppler=True)
    """

    electrons: Annotated[ElectronMode, choice(ElectronMode)] = "auto"
    doppler: bool = False

    @constructor
    def __init__(self, electrons: ElectronMode = "auto", doppler: bool = False) -> None: ...
