"""Radiographs and cone-beam projections: `gpumc.project`."""
