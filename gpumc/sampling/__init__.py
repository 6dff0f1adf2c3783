"""Random variates on the CPU or the GPU, from reproducible streams."""

from gpumc.sampling._analytic import Exponential, Gaussian, Isotropic, MaxwellSpeed, Uniform
from gpumc.sampling._discrete import Discrete, Poisson
from gpumc.sampling._distribution import Distribution, Independent, Invertible
from gpumc.sampling._flawed import Congruential, MiddleSquare
from gpumc.sampling._inversion import FromCdf, FromPdf
from gpumc.sampling._rejection import Rejection
from gpumc.sampling._stream import Stream
from gpumc.sampling._tabulated import QuantileTable, Tabulated
from gpumc.sampling._tabulated_nd import TabulatedND

__all__ = [
    "Congruential",
    "Discrete",
    "Distribution",
    "Exponential",
    "FromCdf",
    "FromPdf",
    "Gaussian",
    "Independent",
    "Invertible",
    "Isotropic",
    "MaxwellSpeed",
    "MiddleSquare",
    "Poisson",
    "QuantileTable",
    "Rejection",
    "Stream",
    "Tabulated",
    "TabulatedND",
    "Uniform",
]
