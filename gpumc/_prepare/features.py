"""Works out which of the kernels' optional features a scene needs."""

from gpumc._kernel.abi import Feature, Scene, Space, Tally, Trigger

_BY_TRIGGER = {
    Trigger.ON_TENTATIVE: Feature.COLLISION_FLUX,
    # A plane may lie outside the geometry, where only the paths through the vacuum reach it.
    Trigger.ON_PLANE: Feature.PLANES | Feature.OUTSIDE_PATHS,
    Trigger.ON_EMISSION: Feature.POINT_DETECTORS,
    Trigger.ON_SAMPLE: Feature.SMOOTH,
}


def features_of(scene: Scene, *, biased: bool) -> Feature:
    features = Feature.PHOTONS if scene.is_photon else Feature.GROUPS
    if biased:
        features |= Feature.BIASING
    if scene.solids.count:
        features |= Feature.SOLIDS
    if scene.electrons.cells:
        features |= Feature.BREMSSTRAHLUNG
    if scene.electrons.cutoff:
        features |= Feature.ELECTRONS
    if scene.doppler.shell_count:
        features |= Feature.DOPPLER
    if scene.grid.trilinear:
        features |= Feature.TRILINEAR
    for trigger, needed in _BY_TRIGGER.items():
        if scene.tallies_on(trigger):
            features |= needed
    for tally in scene.tallies:
        features |= _features_of_tally(tally)
    return features


def _features_of_tally(tally: Tally) -> Feature:
    is_needed = {
        Feature.TIME: tally.time_bins,
        Feature.TALLY_AXES: tally.energy_bins or tally.by_scatter,
        Feature.MESH_MEDIUM: tally.by_medium and tally.space == Space.BY_MESH,
        Feature.OUTSIDE_PATHS: tally.reaches_outside,
        Feature.SOLIDS: tally.space == Space.BY_SOLID,
        Feature.SHELLS: tally.space == Space.BY_SHELL,
    }
    return Feature(sum(feature for feature, needed in is_needed.items() if needed))
