"""The three arrays that every export draws on."""

import numpy as np

from gpumc._result.bins import Bins

QUANTITIES = ("mean", "std_error", "rel_error")


def values_of(bins: Bins, quantity: str) -> np.ndarray:
    """One quantity's array. A bin whose mean is zero gets a relative error of 1.

    The true value is infinite, but viewers cannot scale an image that holds an infinity.
    """
    assert bins.std_error is not None
    if quantity != "rel_error":
        return bins.mean if quantity == "mean" else bins.std_error
    # This makes no temporary array but a mask, since a scan's are large.
    rel_error = np.asarray(abs(bins.mean))
    is_scored = rel_error != 0
    with np.errstate(over="ignore"):
        np.divide(bins.std_error, rel_error, out=rel_error, where=is_scored)
    np.copyto(rel_error, 1, where=~is_scored)
    return rel_error
