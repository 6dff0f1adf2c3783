"""The patient's dose from all the views of a study."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from gpumc._imaging import dose_folder
from gpumc._imaging.projection.stores import DOSE
from gpumc._imaging.projection.study import Study
from gpumc._model.tally import Tally
from gpumc._result.result import Result
from gpumc._result.tally_result import TallyResult, on_one_scale
from gpumc._run.api import run
from gpumc._run.request import Request


class PatientDose:
    """An ordinary run in which every view is a source, so the skin shows each real beam."""

    def __init__(self, study: Study, tallies: Mapping[str, Tally], histories: int) -> None:
        self.tallies: dict[str, TallyResult] = {}
        self._result: Result | None = None
        self._histories = histories
        if not histories:
            return
        photons = np.ones(len(study.angles)) if study.photons is None else study.photons
        self._photons = None if study.photons is None else float(photons.sum())
        strengths = photons / photons.max()
        sources = [study.source_of(view, strength) for view, strength in enumerate(strengths)]
        title = f"Dose from {len(sources)} projection{'s' * (len(sources) > 1)}"
        self._problem = study.problem.replace(
            sources=sources, tallies=tallies, title=title, physics=None
        )
        Request(self._problem, histories).checked()

    def prepare_folder(self, folder: Path, inputs: Sequence[Path]) -> list[str]:
        """Refuse now what could not be written later. Return any warning."""
        if self._histories:
            dose_folder.prepare_folder(folder / DOSE, inputs, None)
        elif (folder / DOSE).exists():
            return [f"the folder {DOSE} in the output is that of an earlier run, not of this one"]
        return []

    def run(self, **options: Any) -> None:
        if self._histories:
            self._result = run(self._problem, self._histories, **options)
            self.tallies = on_one_scale(self._problem, self._result._record, self._photons)

    def write(self, folder: Path) -> None:
        if self._result is not None:
            dose_folder.write_folder(folder / DOSE, self._result, self.tallies)
