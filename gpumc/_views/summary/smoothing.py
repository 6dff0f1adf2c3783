"""What a reader must know of a smooth dose."""

from gpumc._result.bends import NOTABLE_BIAS, bent_share
from gpumc._result.tally_result import TallyResult
from gpumc._views.summary.wording import percent

_NOTABLE_SHARE = 0.01


def describe_smoothing(tally: TallyResult) -> str | None:
    """Say that the tally is biased, and where it is most and least so. None for any other tally."""
    raw, geometry = tally._record.tallies[tally.name], tally._problem.geometry
    if raw.smoothing is None:
        return None
    cell, exact = f"{tally.tally.smooth:g} cm", len(raw.smoothing.exact_voxels[1])
    if exact == geometry.material_indices.size:
        return f"no voxel is smoothed, since matter or solids change the fluence within {cell}"
    sentences = [
        f"the fluence is smoothed over cells of {cell}, so the dose in a voxel is biased, and its "
        "error is statistical only"
    ]
    if (share := bent_share(raw, geometry)) >= _NOTABLE_SHARE:
        sentences.append(
            f"At least {percent(share)} of the energy lies where the fluence bends sharply, as at "
            f"a beam's edge, and the bias there is above {100 * NOTABLE_BIAS:g} %: use smaller "
            "cells, or none"
        )
    if exact:
        sentences.append(f"{exact:,} voxels at metal or solids are not smoothed, and are noisier")
    return ". ".join(sentences)
