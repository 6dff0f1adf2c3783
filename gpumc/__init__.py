"""Monte Carlo particle transport through voxel media, on GPUs and vector CPUs."""

from gpumc._errors import BackendError, GpumcWarning, InputError, TransportError

__all__ = ["BackendError", "GpumcWarning", "InputError", "TransportError"]
