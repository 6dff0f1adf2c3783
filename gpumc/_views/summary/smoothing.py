"""What a reader must know of a smooth dose."""

from gpumc._result.tally_result import TallyResult


def describe_smoothing(tally: TallyResult) -> str | None:
    """Say that the tally is biased, and where it is not. None for any other tally."""
    smoothing = tally._record.tallies[tally.name].smoothing
    if smoothing is None:
        return None
    text = (
        f"the fluence is smoothed over cells of {tally.tally.smooth:g} cm, so the dose in a voxel "
        "is biased, most at a beam's edge and in dense bone; its error is statistical only"
    )
    exact, voxels = len(smoothing.exact_voxels[1]), tally._problem.geometry.material_indices.size
    if exact == voxels:
        return (
            f"no voxel is smoothed, since the fluence may change within {tally.tally.smooth:g} cm"
        )
    if exact:
        text += f". {exact:,} voxels at metal or solids are not smoothed, and are noisier"
    return text
