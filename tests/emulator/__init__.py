"""An emulated CUDA device, on which CuPy runs NVRTC's PTX with every address checked."""

from .cupy_setup import install
from .device import Emulator, LaunchRecord, Settings
from .errors import DeviceFaultError, UnsupportedPtxError

__all__ = [
    "DeviceFaultError",
    "Emulator",
    "LaunchRecord",
    "Settings",
    "UnsupportedPtxError",
    "install",
]
