"""The geometry of a stack of views, as the XML file of the Reconstruction Toolkit (RTK).

RTK works in mm, and turns its gantry about its Y axis. Its X, Y and Z are gpumc's x, z and -y, from
the isocentre.
"""

from collections.abc import Iterator

import numpy as np

from gpumc._formats.frame import MM_PER_CM
from gpumc._imaging.projection.gantry import Gantry, Pose

_TO_RTK = np.array([[1.0, 0, 0], [0, 0, 1], [0, -1, 0]])


def rtk_geometry(gantry: Gantry, angles: np.ndarray) -> str:
    lines = ['<?xml version="1.0"?>', "<!DOCTYPE RTKGEOMETRY>"]
    lines.append('<RTKThreeDCircularGeometry version="3">')
    for angle in angles:
        lines += ["  <Projection>", *_projection(gantry, gantry.pose(angle)), "  </Projection>"]
    return "\n".join([*lines, "</RTKThreeDCircularGeometry>", ""])


def _projection(gantry: Gantry, pose: Pose) -> Iterator[str]:
    from scipy.spatial.transform import Rotation

    # RTK describes a view in axes that turn with the detector: u, v, and toward the tube.
    turning = np.array([pose.u, pose.v, -pose.normal])
    source, middle = (MM_PER_CM * turning @ (place - gantry.centre) for place in pose[:2])
    rotation = turning @ _TO_RTK.T
    in_plane, out_of_plane, around = -Rotation.from_matrix(rotation).as_euler("ZXY", degrees=True)
    distance = source[2] - middle[2]
    parameters = {
        "GantryAngle": round(around, 10) % 360,
        "OutOfPlaneAngle": round(out_of_plane, 10) % 360,
        "InPlaneAngle": round(in_plane, 10) % 360,
        "SourceToIsocenterDistance": source[2],
        "SourceToDetectorDistance": distance,
        "SourceOffsetX": source[0],
        "SourceOffsetY": source[1],
        "ProjectionOffsetX": middle[0],
        "ProjectionOffsetY": middle[1],
    }
    for name, value in parameters.items():
        yield f"    <{name}>{round(value, 10) + 0.0:.15g}</{name}>"
    camera = np.diag([-distance, -distance, 1.0])
    camera[:2, 2] = (source - middle)[:2]
    yield "    <Matrix>"
    for row in camera @ np.column_stack([rotation, -source]):
        yield "      " + " ".join(f"{round(value, 10) + 0.0:.15g}" for value in row)
    yield "    </Matrix>"
