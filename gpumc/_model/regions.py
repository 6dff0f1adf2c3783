"""Tally bins that are sets of voxels, such as organs, which may overlap."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
from pydantic import PlainValidator, PrivateAttr

from gpumc._base.types import ArrayLike, Table
from gpumc._formats.files import PathLike
from gpumc._formats.notes import FileNote
from gpumc._formats.organs.files import read_segmentation
from gpumc._formats.organs.segmentation import Segmentation
from gpumc._model.base import KeyedError, Model, constructor
from gpumc._model.placement import place_regions
from gpumc._model.volumes import as_labels, is_image

if TYPE_CHECKING:
    from gpumc._model.geometry import Geometry

UNLABELLED = "unlabelled"  # This is the name of label 0 in a map of organs.
BEYOND_THE_IMAGE = "beyond the image"  # This region is the extension of a scanned body.


def _as_regions(value: Any) -> np.ndarray | Segmentation:
    if isinstance(value, Segmentation):
        return value
    return read_segmentation(value) if is_image(value) else as_labels(value)


class Regions(Model):
    """Tally bins that are labelled sets of voxels, such as organs.

    Regions from a file are placed by their own headers when they join a `Problem`, whose tally
    then holds their labels on its grid.

    Parameters
    ----------
    regions : array_like or path
        A whole number for each voxel of the grid [x, y, z]. Each label from 0 has one bin. A path
        may also be that of a label image, a 3D Slicer segmentation, a folder of masks, a DICOM RT
        Structure Set or a DICOM segmentation.
    names : sequence of str, optional
        The name of each label, starting from label 0. The default is the names in the file, or else
        "region 0", "region 1" and so on.
    overlaps : sequence of sequences of int, optional
        The sets of regions that share voxels. A voxel with the label ``len(names) + n`` counts in
        each region of ``overlaps[n]``. Reading a file sets this.

    Other Parameters
    ----------------
    file_notes : sequence of FileNote or dict, optional
        What was done to a file to read it, which summaries and reports repeat. Reading sets this,
        and a stored problem restores it.

    Examples
    --------
    >>> organs = np.zeros((4, 4, 4), int)
    >>> organs[1:3, 1:3, 1:3] = 1
    >>> gpumc.Tally("dose", gpumc.Regions(organs, ["body", "liver"])).over.names
    ('body', 'liver')
    """

    regions: Annotated[np.ndarray, PlainValidator(_as_regions)]
    names: tuple[str, ...] = ()
    overlaps: tuple[tuple[int, ...], ...] = ()
    file_notes: tuple[FileNote, ...] = ()

    _unplaced: Segmentation | None = PrivateAttr(None)

    @constructor
    def __init__(
        self,
        regions: ArrayLike | PathLike,
        names: Sequence[str] = (),
        overlaps: Sequence[Sequence[int]] = (),
        file_notes: Sequence[FileNote | Table] = (),
    ) -> None: ...

    @property
    def _members(self) -> tuple[np.ndarray, np.ndarray]:
        """Pairs of a region and a label of shared voxels that counts in it, as two arrays."""
        shared = enumerate(self.overlaps, start=len(self.names))
        pairs = [(region, label) for label, overlap in shared for region in overlap]
        regions, labels = np.array(pairs, np.int32).reshape(-1, 2).T.copy()
        return regions, labels

    def _arguments(self) -> dict[str, Any]:
        return self.given() | ({"regions": self._unplaced} if self._unplaced else {})

    def _on(self, geometry: "Geometry") -> "Regions":
        if self._unplaced is None:
            return self
        labels, overlaps, notes = place_regions(geometry, self._unplaced, self.names)
        return Regions(labels, self.names, overlaps, [*self.file_notes, *notes])

    def _check(self) -> None:
        named: dict[int, str] = {}
        if isinstance(file := vars(self)["regions"], Segmentation):
            self._refuse(["overlaps"], "comes from the file, so it cannot be given with one")
            self._unplaced, count = file, file.count
            named = {0: UNLABELLED, **file.names} if file.names else {}
            self._note(*file.notes)
            # Until it is placed, only a plain label map has an array to show.
            own = as_labels(file.label_map.values) if file.label_map else np.zeros((0, 0, 0), int)
            self._settle(regions=own)
        else:
            count = int(self.regions.max()) + 1 - len(self.overlaps)
        if not self.names:
            self._settle(names=tuple(named.get(n, f"region {n}") for n in range(count)))
        if len(self.names) < count:
            raise KeyedError("names", f"needs {count} entries: the first is for label 0")
        if self.overlaps and len(self.names) != count:
            raise KeyedError("overlaps", "needs one entry for each label past those with names")
        for overlap in self.overlaps:
            if not 0 < len(overlap) == len(set(overlap)) or not all(
                0 <= n < count for n in overlap
            ):
                raise KeyedError("overlaps", f"must list distinct labels below {count}")
