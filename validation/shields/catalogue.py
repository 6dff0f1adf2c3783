"""The shields, and how the reference of each is found without biasing or point detectors.

Every problem has one tally, "leak". A reference is a sum of analog runs. Where one run would need
too many histories, the paths are run apart: a narrow source covers the opening, and counts with
its fraction of the whole source, while the whole source is run on the shield without the opening.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gpumc import (
    Bias,
    Box,
    Cone,
    Faces,
    Field,
    Geometry,
    Material,
    Mesh,
    Paint,
    Plane,
    Points,
    Problem,
    Source,
    Spectrum,
    Surround,
    Tally,
)

LEAD, IRON, WATER = Material(nist="Pb"), Material(nist="Fe"), Material(1.0, "H2O")
AIR = Material(nist="Air, Dry (near sea level)")
CONCRETE = Material(nist="Concrete, Portland")
FAR_FACE = Tally("energy_current", Faces(["x+"]))
UP = (0, 0, 1)


class AnalogRun(NamedTuple):
    problem: Problem
    histories: float
    weight: float = 1.0


class Shield(NamedTuple):
    problem: Problem
    reference_runs: list[AnalogRun]


SHIELDS: dict[str, Callable[[], Shield]] = {}


def shield(build):
    SHIELDS[build.__name__] = build
    return build


def analog(geometry, sources, tally=FAR_FACE):
    return Problem(geometry, sources, {"leak": tally}, physics={"electrons": "local"})


def targeted(problem, *reference_runs):
    return Shield(problem.replace(bias=Bias(target="leak")), list(reference_runs))


def directly(problem, histories):
    return targeted(problem, AnalogRun(problem, histories))


def within_cone(problem, toward, half_angle, histories):
    """The part of an isotropic point source that a cone toward a point holds."""
    (source,) = problem.sources
    cone = Cone(tuple(np.subtract(toward, source.position)), half_angle)
    narrowed = problem.replace(sources=source.replace(direction=cone))
    return AnalogRun(narrowed, histories, np.sin(np.radians(half_angle) / 2) ** 2)


def without_openings(problem, histories):
    return AnalogRun(problem.replace(geometry=problem.geometry.replace(paint=())), histories)


def in_cell(problem, sides):
    """The problem with a track-length cell, of these sides in cm, in place of its point."""
    tally = problem.tallies["leak"]
    centre, half = tally.over.points[0], np.divide(sides, 2)
    cell = Mesh((1, 1, 1), centre - half, centre + half)
    return problem.replace(tallies={"leak": tally.replace(over=cell)})


def boxes(material, *corners):
    return [Paint(material, Box(*pair)) for pair in corners]


def one_group(total, albedo=0.0, **more):
    return Material(total=[total], scatter=[[total * albedo]], **more)


def solid_angle(width, height, distance):
    """Of a rectangle, seen from a point on its axis."""
    return 4 * np.arcsin(np.prod([a / np.hypot(a, 2 * distance) for a in (width, height)]))


@shield
def block_edge():
    """662 keV past the far edges of a lead cube."""
    cube = Geometry((1, 1, 1), (0, -5, -5), (10, 5, 5), fill=LEAD)
    problem = analog(cube, Source((-30, -10, -10), energy=662))
    return targeted(problem, within_cone(problem, (5, 0, 0), 14, 3e7))


@shield
def wide_block_edge():
    """140 keV past one edge of a lead block that is 1,600 mean free paths wide."""
    block = Geometry((1, 1, 1), (0, -30, -30), (10, 30, 30), fill=LEAD)
    source = Source((-90, -100, 0), energy=140)
    problem = analog(block, source)
    # No photon that passes more than 0.7 cm from the edge gets through.
    strip = source.replace(direction=Field((10, -30, 0), 1.5, 64, UP))
    fraction = solid_angle(1.5, 64, np.hypot(100, 70)) / (4 * np.pi)
    return targeted(problem, AnalogRun(problem.replace(sources=strip), 5e6, fraction))


def _lead_sheet_under_a_tube(focal_spot):
    hole = boxes(AIR, ((0, 10, 10), (0.3, 10.2, 10.2)))
    wall = Geometry((1, 500, 500), (0, -50, -50), (0.3, 50, 50), fill=LEAD, paint=hole)
    tube = Source(focal_spot, Field((0, 0, 0), 100, 100, UP), Spectrum(kvp=70))
    problem = analog(wall, tube)
    narrow = problem.replace(sources=tube.replace(direction=Field((0, 10.1, 10.1), 0.5, 0.5, UP)))
    distance = np.linalg.norm([200, 10.1, 10.1])
    fraction = solid_angle(0.5, 0.5, distance) / solid_angle(100, 100, 200)
    return problem, AnalogRun(narrow, 3e6, fraction)


@shield
def screw_hole():
    """A 2 mm hole in 3 mm of lead, under a 70 kV field of 1 m²."""
    problem, through_hole = _lead_sheet_under_a_tube((-200, 0, 0))
    return targeted(problem, through_hole, without_openings(problem, 3e8))


@shield
def hole_and_focal_spot():
    """The same from a focal spot of 1 cm, for a small screen behind the hole."""
    problem, through_hole = _lead_sheet_under_a_tube(Box((-200, -0.5, -0.5), (-200, 0.5, 0.5)))
    screen = {"leak": Tally("current", Plane((1, 1), (20, 11, 11), (1, 0, 0), UP, 3, 3))}
    through_hole = through_hole._replace(problem=through_hole.problem.replace(tallies=screen))
    return targeted(problem.replace(tallies=screen), through_hole)


@shield
def slit():
    """A joint of 0.5 mm between lead bricks of 10 cm, in line with a 662 keV source."""
    joint = boxes(AIR, ((0, 5, -20), (10, 5.05, 20)))
    wall = Geometry((1, 800, 1), (0, -20, -20), (10, 20, 20), fill=LEAD, paint=joint)
    problem = analog(wall, Source((-60, 5.025, 0), energy=662))
    return targeted(problem, within_cone(problem, (0, 5, 0), 30, 4e7))


@shield
def stepped_joint():
    """A gap of 4 mm with a step, through which no straight line passes, at 300 keV."""
    gaps = boxes(AIR, ((0, 0, -10), (2.4, 0.4, 10)), ((2, 0.4, -10), (5, 0.8, 10)))
    wall = Geometry((25, 50, 1), (0, -10, -10), (5, 10, 10), fill=LEAD, paint=gaps)
    problem = analog(wall, Source((-30, 0.2, 0), energy=300))
    return targeted(problem, within_cone(problem, (0, 0.2, 0), 20, 6e7))


@shield
def thin_patch():
    """A recess of 2 × 2 cm that leaves 3 cm of a 15 cm lead wall."""
    recess = boxes(AIR, ((0, 2, -4), (12, 4, -2)))
    wall = Geometry((5, 50, 50), (0, -50, -50), (15, 50, 50), fill=LEAD, paint=recess)
    problem = analog(wall, Source((-100, 0, 0), energy=662))
    # The rest of the wall adds less than a thousandth.
    return targeted(problem, within_cone(problem, (12, 3, -3), 4, 2e7))


@shield
def concrete_plug():
    """A concrete plug of 1 cm² in 12 cm of lead, under a parallel beam of 511 keV."""
    plug = boxes(CONCRETE, ((0, 20, -31), (12, 21, -30)))
    wall = Geometry((1, 200, 200), (0, -100, -100), (12, 100, 100), fill=LEAD, paint=plug)
    beam = Source(Box((-1, -100, -100), (-1, 100, 100)), (1, 0, 0), 511)
    problem = analog(wall, beam)
    narrow = problem.replace(sources=beam.replace(position=Box((-1, 17, -34), (-1, 24, -27))))
    return targeted(problem, AnalogRun(narrow, 1e7, 49 / 200**2), without_openings(problem, 2e7))


@shield
def slanted_bore():
    """A round bore of 1 cm, in voxels, that crosses 30 cm of iron obliquely, at 662 keV."""
    start, end = np.array([0, -3, -2]), np.array([30, 3, 2])
    bore = Paint(AIR, cylinder={"start": start - end / 10, "end": end * 1.1, "radius": 0.5})
    wall = Geometry((60, 80, 80), (0, -10, -10), (30, 10, 10), fill=IRON, paint=bore)
    problem = analog(wall, Source(tuple(start - 2 * (end - start)), energy=662))
    return targeted(problem, within_cone(problem, end, 14, 4e7))


@shield
def quarter_model():
    """A hole near two planes of symmetry, and a source that fills a volume."""
    hole = boxes(one_group(0.0), ((0, 0.5, 0.5), (2, 1, 1)))
    wall = Geometry(
        (2, 60, 60),
        (0, 0, 0),
        (2, 30, 30),
        fill=one_group(8.0, 0.3),
        paint=hole,
        surround=Surround(one_group(0.0), (-40, 0, 0), (2, 30, 30)),
        reflective=["y-", "z-"],
    )
    source = Source(Box((-40, 0, 0), (-30, 10, 10)))
    return directly(analog(wall, source, Tally("current", Faces(["x+"]))), 4e8)


@shield
def long_pinhole():
    """A channel 40 times as long as it is wide, and a large source of which it sees little."""
    channel = boxes(one_group(0.0), ((0, 0, 0), (20, 0.5, 0.5)))
    room = Surround(one_group(0.0), (-20, -10, -10), (20, 10, 10))
    wall = Geometry(
        (1, 40, 40), (0, -10, -10), (20, 10, 10), fill=one_group(50.0), paint=channel, surround=room
    )
    source = Source(Box((-12, -8, -8), (-10, 8, 8)))
    problem = analog(wall, source, Tally("current", Faces(["x+"])))
    narrow = Source(Box((-12, -0.75, -0.75), (-10, 1.25, 1.25)), Cone((1, 0, 0), 3))
    fraction = (2 / 16) ** 2 * np.sin(np.radians(1.5)) ** 2
    return targeted(problem, AnalogRun(problem.replace(sources=narrow), 2e7, fraction))


@shield
def weak_source_at_a_hole():
    """Two sources, of which the one that is 1,000 times weaker stands before a hole."""
    hole = boxes(AIR, ((0, 30, 0), (6, 31, 1)))
    wall = Geometry((1, 80, 80), (0, -40, -40), (6, 40, 40), fill=LEAD, paint=hole)
    strong = Source((-30, -20, 0), energy=200, strength=1000)
    weak = Source((-30, 30.5, 0.5), energy=200)
    problem = analog(wall, [strong, weak])
    # The strong source sees the hole too obliquely, and the wall is 68 mean free paths thick.
    run = within_cone(problem.replace(sources=weak), (0, 30.5, 0.5), 3, 2e6)
    return targeted(problem, run._replace(weight=run.weight / 1001))


def _scatter_room(opening, shape):
    """A 100 keV beam on a block of water, beside a lead wall that it does not strike."""
    paint = [
        *boxes(WATER, ((-60, -10, -10), (-40, 10, 10))),
        *boxes(LEAD, ((0, -40, -40), (1, 40, 40))),
        *opening,
    ]
    room = Geometry(shape, (-60, -40, -40), (1, 40, 40), fill=AIR, paint=paint)
    return analog(room, Source((-50, -39, 0), Cone((0, 1, 0), 10), 100))


@shield
def scatter_through_hole():
    """Scatter from water, which leaves the room by a hole of 5 mm."""
    return directly(_scatter_room(boxes(AIR, ((0, 5, 5), (1, 5.5, 5.5))), (61, 160, 160)), 3e8)


@shield
def gap_under_door():
    """The same scatter, and a gap of 1 mm between a lead door and a concrete floor."""
    floor = boxes(CONCRETE, ((-60, -40, -40), (0, 40, -30)))
    gap = boxes(AIR, ((0, -20, -30), (1, 20, -29.9)))
    return directly(_scatter_room(floor + gap, (61, 8, 800)), 3e8)


@shield
def bent_duct():
    """A duct of 10 cm with one bend in concrete, and a 100 keV source before its mouth."""
    legs = boxes(AIR, ((0, 10, -5), (60, 20, 5)), ((50, 10, -5), (60, 70, 5)))
    block = Geometry((16, 14, 12), (0, 0, -30), (80, 70, 30), fill=CONCRETE, paint=legs)
    mouth = Tally("current", Plane((1, 1), (55, 69.9, 0), (0, 1, 0), UP, 10, 10))
    problem = analog(block, Source((-40, 15, 0), energy=100), mouth)
    return targeted(problem, within_cone(problem, (0, 15, 0), 35, 1.5e8))


@shield
def maze():
    """A corridor with two bends between lead-lined walls, from a source of 200 keV."""
    walls = boxes(LEAD, ((100, 0, 0), (105, 300, 200)), ((200, 100, 0), (205, 400, 200)))
    rooms = boxes(AIR, ((0, 0, 0), (300, 400, 200)))
    geometry = Geometry(
        (68, 22, 12), (-20, -20, -20), (320, 420, 220), fill=CONCRETE, paint=rooms + walls
    )
    door = Tally("air_kerma", Mesh((1, 1, 1), (220, 300, 50), (280, 380, 150)))
    return directly(analog(geometry, Source((50, 50, 100), energy=200), door), 1e8)


@shield
def three_narrow_legs():
    """A void duct with two bends, in a scatterer of which each leg is 15 mean free paths long."""
    legs = boxes(
        one_group(0.0),
        ((0, 4, -1), (16, 6, 1)),
        ((14, 4, -1), (16, 20, 1)),
        ((14, 18, -1), (30, 20, 1)),
    )
    block = Geometry((30, 24, 10), (0, 0, -5), (30, 24, 5), fill=one_group(1.0, 0.9), paint=legs)
    problem = analog(block, Source((6, 5, 0)), Tally("current", Faces(["x+"])))
    return directly(problem, 3e8)


@shield
def offset_holes():
    """Two walls whose holes are not in line, with a thin scatterer between them."""
    wall, gas = one_group(10.0, 0.2), one_group(0.02, 1.0)
    paint = [
        *boxes(wall, ((0, -20, -20), (2, 20, 20)), ((22, -20, -20), (24, 20, 20))),
        *boxes(gas, ((0, -6, 0), (2, -5, 1)), ((22, 5, 0), (24, 7, 2))),
    ]
    rooms = Geometry((12, 40, 40), (0, -20, -20), (24, 20, 20), fill=gas, paint=paint)
    problem = analog(rooms, Source((-30, -5.5, 0.5)), Tally("current", Faces(["x+"])))
    return targeted(problem, within_cone(problem, (0, -5.5, 0.5), 2, 1e8))


def _silo(tally):
    """A 662 keV source in a lead pot that is open to the sky."""
    pot = Geometry(
        (5, 5, 3),
        (-50, -50, 0),
        (50, 50, 60),
        fill=LEAD,
        paint=boxes(AIR, ((-10, -10, 20), (10, 10, 60))),
        surround=Surround(AIR, (-2e4, -2e4, 0), (2e4, 2e4, 2e4)),
    )
    return analog(pot, Source((0, 0, 25), energy=662), tally)


@shield
def skyshine():
    """The air kerma 50 m from an open lead pot, in a cell of 4 × 4 × 2 m."""
    problem = _silo(Tally("air_kerma", Mesh((1, 1, 1), (4800, -200, 0), (5200, 200, 200))))
    return targeted(problem, within_cone(problem, (0, 0, 60), 90, 2e8))


@shield
def skyshine_at_a_point():
    """The same at a point 100 m away and 5 m up."""
    problem = _silo(Tally("air_kerma", Points([(1e4, 0, 500)])))
    return targeted(problem, within_cone(in_cell(problem, (800, 1600, 800)), (0, 0, 60), 90, 1e8))


@shield
def shadow_of_a_wall():
    """A small cell in the shadow of a lead screen, which only air scatter reaches."""
    room = Surround(AIR, (-300, -300, -300), (300, 300, 300))
    screen = Geometry((1, 1, 1), (0, -50, -50), (3, 50, 50), fill=LEAD, surround=room)
    cell = Tally("air_kerma", Mesh((1, 1, 1), (20, -15, -15), (50, 15, 15)))
    return directly(analog(screen, Source((-100, 0, 0), energy=140), cell), 3e8)


def _point_behind_lead(thickness, half_width):
    room = Surround(AIR, (-100, -half_width, -half_width), (100, half_width, half_width))
    wall = Geometry((1, 1, 1), (0, -50, -50), (thickness, 50, 50), fill=LEAD, surround=room)
    return analog(wall, Source((-50, 0, 0), energy=662), Tally("air_kerma", Points([(50, 0, 0)])))


@shield
def point_behind_thin_lead():
    """A point behind 2 cm of lead at 662 keV, without biasing."""
    problem = _point_behind_lead(2, half_width=100)
    return Shield(problem, [AnalogRun(in_cell(problem, (4, 6, 6)), 6e8)])


@shield
def point_behind_thick_lead():
    """A point behind 6 cm of lead."""
    problem = _point_behind_lead(6, half_width=50)
    return targeted(problem, within_cone(in_cell(problem, (4, 6, 6)), (0, 0, 0), 55, 4e8))


@shield
def point_beside_a_beam_hole():
    """A point that sees only the walls of a hole, and the air that its beam crosses."""
    room = Surround(AIR, (-60, -50, -50), (100, 50, 50))
    hole = boxes(AIR, ((0, -0.5, -0.5), (4, 0.5, 0.5)))
    wall = Geometry((1, 200, 200), (0, -50, -50), (4, 50, 50), fill=LEAD, paint=hole, surround=room)
    point = Tally("air_kerma", Points([(50, 25, 0)]))
    problem = analog(wall, Source((-50, 0, 0), energy=140), point)
    return targeted(problem, within_cone(in_cell(problem, (12, 4, 8)), (0, 0, 0), 1.2, 8e7))


@shield
def point_behind_a_haze():
    """A point behind 3 mean free paths that scatter with a mean cosine of 0.98, without biasing."""
    haze = Material(total=[3.0], scatter=[[2.7]], henyey_greenstein=0.98)
    layer = Geometry((1, 1, 1), (0, -40, -40), (1, 40, 40), fill=haze)
    problem = analog(layer, Source((-20, 0, 0)), Tally("flux", Points([(20, 0, 0)])))
    return Shield(problem, [within_cone(in_cell(problem, (1, 2, 2)), (0, 0, 0), 75, 6e7)])
