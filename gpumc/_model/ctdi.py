"""The CTDIvol of a CT exposure, with the simulation that ties it to a number of photons."""

from typing import Any

from gpumc._model.base import KeyedError, Model, NonNegative, Positive, constructor

MILLIGRAY = 1e-3  # Gy

_SIMULATED = ("in_air", "centre", "periphery", "rel_error")


class Ctdi(Model):
    """The output of a CT tube, as its CTDIvol. It makes `TallyResult.scaled` give absolute values.

    `ct_exposure` simulates the dosimetry phantom, and gives its source one of these. It holds for
    that spectrum, fan, filters and radius only.

    Parameters
    ----------
    ctdivol : float
        The volume CT dose index in mGy, averaged over the tube's travel.
    phantom : int
        The diameter of the dosimetry phantom, which is 32 or 16 cm.
    in_air, centre, periphery : float
        CTDI100 in Gy per photon of one rotation: free in air, on the phantom's axis, and 1 cm
        below its surface.
    rel_error : float
        The relative standard error of the simulated CTDIw.
    pitch : float, optional
        The pitch of the scan, which serves only to report its CTDIw.

    Examples
    --------
    >>> output = gpumc.Ctdi(12, 32, in_air=2e-15, centre=4e-16, periphery=8e-16, rel_error=0.002)
    >>> output.replace(ctdivol=8).ctdivol
    8.0
    """

    ctdivol: Positive
    phantom: int
    in_air: Positive
    centre: Positive
    periphery: Positive
    rel_error: NonNegative
    pitch: Positive | None = None

    @constructor
    def __init__(
        self,
        ctdivol: float,
        phantom: int,
        in_air: float,
        centre: float,
        periphery: float,
        rel_error: float,
        pitch: float | None = None,
    ) -> None: ...

    def _check(self) -> None:
        if self.phantom not in (32, 16):
            raise KeyedError("phantom", f"must be 32 or 16 cm, got {self.phantom}")

    @property
    def _weighted(self) -> float:
        """CTDIw in Gy per photon of one rotation."""
        return (self.centre + 2 * self.periphery) / 3

    def _essence(self) -> dict[str, Any]:
        """Simulated figures round differently on each machine, and no history depends on them."""
        return {key: x for key, x in super()._essence().items() if key not in _SIMULATED}
