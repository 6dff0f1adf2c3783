"""Where finished views go: into arrays, or into a folder from which a killed run resumes."""

import contextlib
import json
import shutil
import zipfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from gpumc._base.errors import InputError
from gpumc._base.limits import require_memory
from gpumc._formats.output import atomic_write, remove_drafts, require_writable
from gpumc._imaging.projection import nifti_stack
from gpumc._imaging.projection.images import Images
from gpumc._imaging.projection.rtk import rtk_geometry
from gpumc._imaging.projection.scatter import Scatter
from gpumc._imaging.projection.study import SCATTER_PARTS, Study

GEOMETRY, REPORT, PICTURE, DOSE = "geometry.xml", "report.html", "radiograph.png", "dose"
_OTHER_FILES = GEOMETRY, REPORT, PICTURE
_UNFINISHED, _MANIFEST = "unfinished", "study.json"
_EVERY_STACK = ["primary", "flat", "attenuation", "noisy", "scatter", "scatter_rel_error"]
_EVERY_STACK += SCATTER_PARTS


class Store(Protocol):
    """`encode` runs on any rank. The rest runs on the lead, but for `read` once all is finished."""

    def begin(self, study: Study, is_seed_given: bool) -> int:
        """Make room, and return the seed: that of an unfinished run, if there is one."""

    def kept_scatter(self, view: int) -> Scatter | None: ...

    def keep_scatter(self, view: int, scatter: Scatter) -> None: ...

    def has_view(self, view: int) -> bool: ...

    def encode(self, images: Images) -> Any: ...

    def keep_view(self, view: int, encoded: Any) -> None: ...

    def finish(self, study: Study) -> None: ...

    def read(self, name: str, view: int | slice = slice(None)) -> np.ndarray:
        """By [u, v, view], and by channel if there are several."""


class MemoryStore:
    def __init__(self) -> None:
        self._stacks: dict[str, np.ndarray] = {}

    def begin(self, study: Study, is_seed_given: bool) -> int:
        shape = (*study.gantry.pixels, len(study.angles), study.signal_channels)
        size = 4.0 * len(study.stack_names) * np.prod(shape, dtype=float)
        require_memory(size, "keeping all views, with no output folder,")
        self._stacks = {name: np.empty(shape, np.float32, "F") for name in study.stack_names}
        return study.seed

    def kept_scatter(self, view: int) -> Scatter | None:
        return None

    def keep_scatter(self, view: int, scatter: Scatter) -> None:
        """Nothing in memory outlives the run."""

    def has_view(self, view: int) -> bool:
        return False

    def encode(self, images: Images) -> Images:
        return images

    def keep_view(self, view: int, encoded: Images) -> None:
        for name, image in encoded.items():
            self._stacks[name][:, :, view] = np.moveaxis(image, 0, -1)

    def finish(self, study: Study) -> None:
        """The stacks are complete as they are."""

    def read(self, name: str, view: int | slice = slice(None)) -> np.ndarray:
        stack = self._stacks[name][:, :, view]
        return stack if stack.shape[-1] > 1 else stack[..., 0]


class FolderStore:
    """Each view is a file in a subfolder, until all are done and are joined into the stacks."""

    def __init__(self, folder: Path, inputs: Sequence[Path]) -> None:
        self.folder, self._inputs = folder.absolute(), inputs
        self._unfinished = self.folder / _UNFINISHED

    def begin(self, study: Study, is_seed_given: bool) -> int:
        nifti_stack.nibabel()
        self._make(self.folder)
        for path in *map(self._stack, _EVERY_STACK), *map(self.folder.joinpath, _OTHER_FILES):
            require_writable(path, self._inputs)
            remove_drafts(path)
        manifest, fingerprint = self._unfinished / _MANIFEST, study.fingerprint()
        self._make(self._unfinished)
        remove_drafts(manifest)
        if not any(self._unfinished.iterdir()):
            with atomic_write(manifest) as draft:
                draft.write_text(json.dumps({"study": fingerprint, "seed": study.seed}))
            return study.seed
        with contextlib.suppress(OSError, ValueError, KeyError, TypeError):
            begun = json.loads(manifest.read_text())
            if begun["study"] == fingerprint and (not is_seed_given or begun["seed"] == study.seed):
                return int(begun["seed"])
        raise InputError(
            f"{self._unfinished}: this holds the views of a run with other options or another "
            "scan; repeat that run to finish it, delete this folder, or choose another output"
        )

    def kept_scatter(self, view: int) -> Scatter | None:
        if not self._is_whole(path := self._unfinished / f"scatter-{view}.npz"):
            return None
        with np.load(path) as kept:
            counts = int(kept["histories"]), float(kept["rel_error"])
            return Scatter(kept["means"], kept["variances"], *counts)

    def keep_scatter(self, view: int, scatter: Scatter) -> None:
        with atomic_write(self._unfinished / f"scatter-{view}.npz") as draft:
            np.savez(draft, **scatter._asdict())

    def has_view(self, view: int) -> bool:
        return self._is_whole(self._view(view))

    def encode(self, images: Images) -> dict[str, bytes]:
        return {
            f"{name}-{channel}": nifti_stack.packed_image(image)
            for name, channels in images.items()
            for channel, image in enumerate(channels)
        }

    def keep_view(self, view: int, encoded: dict[str, bytes]) -> None:
        with atomic_write(self._view(view)) as draft, zipfile.ZipFile(draft, "w") as archive:
            for name, packed in encoded.items():
                archive.writestr(name, packed)

    def finish(self, study: Study) -> None:
        """The stacks appear together. Those of an earlier run would pass for this one's."""
        with contextlib.ExitStack() as drafts:
            for name in study.stack_names:
                with drafts.enter_context(atomic_write(self._stack(name))).open("wb") as file:
                    file.writelines(self._members(study, name))
            draft = drafts.enter_context(atomic_write(self.folder / GEOMETRY))
            draft.write_text(rtk_geometry(study.gantry, study.angles), "ascii")
        for name in set(_EVERY_STACK) - set(study.stack_names):
            self._stack(name).unlink(missing_ok=True)

    def forget_views(self) -> None:
        shutil.rmtree(self._unfinished)

    def read(self, name: str, view: int | slice = slice(None)) -> np.ndarray:
        return nifti_stack.read_stack(self._stack(name), view)

    def _members(self, study: Study, name: str) -> Iterator[bytes]:
        views, channels = len(study.angles), study.signal_channels
        yield nifti_stack.packed_header(study.gantry, views, channels, f"gpumc {name}")
        for channel, view in np.ndindex(channels, views):
            with zipfile.ZipFile(self._view(view)) as archive:
                yield archive.read(f"{name}-{channel}")

    def _stack(self, name: str) -> Path:
        return self.folder / f"{name}.nii.gz"

    def _view(self, view: int) -> Path:
        return self._unfinished / f"view-{view}.zip"

    @staticmethod
    def _is_whole(path: Path) -> bool:
        """A file that is missing or damaged is made again."""
        try:
            with zipfile.ZipFile(path) as archive:
                return archive.testzip() is None
        except (OSError, zipfile.BadZipFile):
            return False

    @staticmethod
    def _make(folder: Path) -> None:
        try:
            folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            cause = "a file has that name" if isinstance(error, FileExistsError) else error.strerror
            raise InputError(f"{folder}: this folder cannot be made: {cause}") from error
