"""What the emulated device raises."""


class UnsupportedPtxError(Exception):
    """The PTX holds something that the translator does not know."""


class DeviceFaultError(Exception):
    """A kernel or a copy did something that a GPU would refuse, or get wrong in silence.

    Unlike CuPy's errors it is no RuntimeError, so the code under test cannot take it for a
    missing driver and carry on.
    """
