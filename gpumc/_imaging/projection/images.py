"""The images of one view, from its traced primary and the scatter of the views around it."""

from collections.abc import Mapping

import numpy as np

from gpumc._imaging.projection.scatter import Scatter
from gpumc._imaging.projection.study import SCATTER_PARTS, Study

# Each is float32 by [channel, u, v], under the name of its stack.
Images = dict[str, np.ndarray]

_MOST_QUANTA = 1e15  # More would overflow a Poisson draw, and have no noise that a float32 shows.


def compose_images(
    study: Study, view: int, primary: np.ndarray, flat: np.ndarray, scatters: Mapping[int, Scatter]
) -> Images:
    """`primary` and `flat` are per photon, and have all of the sensor's channels."""
    signals = study.signal_channels
    if not study.noise:
        primary = primary[:signals]
    images, total = {"primary": primary, "flat": flat}, primary
    rel_errors = {}
    if study.scatter_classes:
        weights = study.anchors.around(view).items()
        means = np.sum([w * scatters[each].means[:, : len(primary)] for each, w in weights], axis=0)
        variances = np.sum([w * w * scatters[each].variances for each, w in weights], axis=0)
        images["scatter"] = scatter = study.cells.to_pixels(means.sum(axis=0))
        total = primary + scatter
        errors = study.cells.from_probes(np.sqrt(variances))
        rel_errors["scatter_rel_error"] = _ratio(errors, scatter[:signals])
        if study.scatter_classes > 1:
            parts = study.cells.to_pixels(means)
            images |= zip(SCATTER_PARTS, parts * _ratio(scatter, parts.sum(axis=0)), strict=True)

    measured = np.maximum(total[:signals], np.finfo(np.float32).tiny)
    if study.noise:
        images["noisy"], measured = _with_noise(study, view, total)
    attenuation = np.log(np.where(flat[:signals] > 0, flat[:signals], np.nan)) - np.log(measured)
    photons = 1 if study.photons is None else study.photons[view]
    images = {name: image[:signals] * photons for name, image in images.items()}
    images |= rel_errors | {"attenuation": attenuation}
    return {name: image.astype(np.float32) for name, image in images.items()}


def _ratio(top: np.ndarray, bottom: np.ndarray) -> np.ndarray:
    return np.divide(top, bottom, out=np.zeros(top.shape), where=bottom > 0)


def _with_noise(study: Study, view: int, total: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A noisy image, and the same with half a quantum where it has none, to take a logarithm of.

    Counts are Poisson. Summed energy is a Poisson number of equal quanta, whose size gives it the
    mean and the variance of the real, unequal ones.
    """
    assert study.photons is not None
    total = total.astype(float)
    signal, quantum = total[: study.signal_channels], np.ones(1)
    if not study.detector.thresholds:
        quantum = np.where(total.all(axis=0), _ratio(total[1:], signal), 1)
    step = quantum / (study.photons[view] * np.prod(study.gantry.pixel_size))
    step = np.maximum(step, signal / _MOST_QUANTA)
    quanta = np.random.default_rng([study.seed, view]).poisson(signal / step)
    return quanta * step, np.maximum(quanta, 0.5) * step
