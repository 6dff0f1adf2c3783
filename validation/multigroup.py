"""Multigroup problems with published or exact answers."""

import itertools

import numpy as np

from gpumc import Box, Faces, Geometry, Material, Mesh, Paint, Points, Source, Tally
from validation import exact
from validation.comparison import Comparison, run

SIDES = ["y-", "y+", "z-", "z+"]

# Problem 3 of Kobayashi, Sugimura and Nagaya, NEA/NSC/DOC(2000)4: the flux at each point, for a
# source of 1/(cm³ s), without scattering (i) and with it (ii), and the latter's relative error.
DOG_LEG = {
    (5, 15, 5): (1.37185e00, 2.16130e00, 1.0e-04),
    (5, 25, 5): (5.00871e-01, 8.93784e-01, 8.0e-05),
    (5, 35, 5): (2.52429e-01, 4.78052e-01, 8.0e-05),
    (5, 45, 5): (1.50260e-01, 2.89424e-01, 9.0e-05),
    (5, 55, 5): (9.91726e-02, 1.92698e-01, 1.0e-04),
    (5, 65, 5): (4.22623e-02, 1.04982e-01, 7.7e-04),
    (5, 75, 5): (1.14703e-02, 3.37544e-02, 1.1e-03),
    (5, 85, 5): (3.24662e-03, 1.08158e-02, 1.6e-03),
    (5, 95, 5): (9.48324e-04, 3.39632e-03, 2.8e-03),
    (15, 55, 5): (2.45041e-02, 6.72147e-02, 1.9e-04),
    (25, 55, 5): (4.54477e-03, 2.21799e-02, 2.8e-04),
    (35, 55, 5): (1.42960e-03, 9.90646e-03, 3.3e-04),
    (45, 55, 5): (2.64846e-04, 3.39066e-03, 1.9e-03),
    (55, 55, 5): (9.14210e-05, 1.05629e-03, 3.3e-03),
    (5, 95, 35): (3.27058e-05, 3.44804e-04, 7.9e-03),
    (15, 95, 35): (2.68415e-05, 2.91825e-04, 6.6e-03),
    (25, 95, 35): (1.70019e-05, 2.05793e-04, 5.3e-03),
    (35, 95, 35): (3.37981e-05, 2.62086e-04, 7.5e-04),
    (45, 95, 35): (6.04893e-06, 1.05367e-04, 4.0e-03),
    (55, 95, 35): (3.36460e-06, 4.44962e-05, 4.4e-03),
}
DUCT = [
    ((0, 10, 0), (10, 60, 10)),
    ((10, 50, 0), (40, 60, 10)),
    ((30, 50, 10), (40, 60, 40)),
    ((30, 60, 30), (40, 100, 40)),
]


def _medium(total, albedo=0.0, **more):
    return Material(total=[total], scatter=[[albedo * total]], **more)


def kobayashi(case, histories=4e5, bias=None, points=tuple(DOG_LEG)):
    column = ["i", "ii"].index(case)
    shield, void = (_medium(total, column / 2) for total in (0.1, 1e-4))
    geometry = Geometry(
        (6, 10, 6),
        (0, 0, 0),
        (60, 100, 60),
        shield,
        paint=[Paint(void, box=Box(*corners)) for corners in DUCT],
        reflective=["x-", "y-", "z-"],
    )
    source = Source(Box((0, 0, 0), (10, 10, 10)))
    flux = run(geometry, source, Tally("flux", Points(points)), histories, bias=bias)["flux"]
    return Comparison(
        f"Kobayashi 3{case}",
        "flux by point detectors, 1/(cm² s)",
        [str(point) for point in points],
        [DOG_LEG[point][column] for point in points],
        1000 * flux.mean,
        1000 * flux.std_error,
        [DOG_LEG[point][2] * column for point in points],
    )


def reed(histories=3e7):
    """Reed, Nucl. Sci. Eng. 46, 309. The answer is solved for here, on cells finest at edges."""
    media = [_medium(50)] * 2 + [_medium(5)] + [_medium(0)] * 2 + [_medium(1, 0.9)] * 3
    strengths = np.array([50, 50, 0, 0, 0, 1, 0, 0])
    geometry = Geometry(
        labels=np.arange(8).reshape(8, 1, 1),
        legend=media,
        lower=(0, 0, 0),
        upper=(8, 1, 1),
        reflective=["x-", *SIDES],
    )
    sources = [Source(Box((x, 0, 0), (x + 1, 1, 1)), strength=strengths[x]) for x in (0, 1, 5)]
    flux = run(geometry, sources, Tally("flux", Mesh((40, 1, 1), (0, 0, 0), (8, 1, 1))), histories)

    edges = np.linspace(0, 8, 41)
    cuts = [np.linspace(a, b, 41 if a > 4.9 else 2)[:-1] for a, b in itertools.pairwise(edges)]
    starts = np.concatenate(cuts)
    widths, zones = np.diff(starts, append=8), (starts + 1e-9).astype(int)
    emission = (strengths[zones] * widths)[:, None]
    tracks = exact.slab_flux(widths, [media[zone] for zone in zones], emission, mirrored=True)
    return Comparison(
        "Reed's slab",
        "flux at x in cm, 1/(cm² s)",
        edges[:-1] + 0.1,
        np.bincount((5 * starts + 1e-9).astype(int), tracks[:, 0]) / 0.2,
        strengths.sum() * flux["flux"].mean,
        strengths.sum() * flux["flux"].std_error,
        2e-4,
    )


def van_de_hulst(histories=2e7):
    """Multiple Light Scattering (1980): optical thickness 2, albedo 0.9, g = 0.75."""
    medium = _medium(1, 0.9, henyey_greenstein=0.75)
    slab = Geometry((1, 1, 1), (0, 0, 0), (2, 1, 1), medium, reflective=SIDES)
    beam = Source((0, 0.5, 0.5), (1, 0, 0))
    out = run(slab, beam, Tally("current", Faces(["x-", "x+"])), histories)["current"]
    places, reference = ["reflected", "transmitted"], np.array([0.09739, 0.66096])
    return Comparison(
        "van de Hulst's slab", "share", places, reference, out.mean, out.std_error, 5e-6 / reference
    )


def pulse(histories=5e6):
    medium = Material(
        total=[0.5, 0.9, 1.6],
        scatter=[[0.2, 0.15, 0.05], [0.02, 0.4, 0.3], [0.0, 0.35, 0.6]],
        nu_fission=[0.03, 0.05, 0.5],
        chi=[0.8, 0.2, 0],
    )
    speeds, edges = np.array([9e6, 4e6, 1e6]), np.linspace(0, 20e-6, 21)
    endless = Geometry((1, 1, 1), (0, 0, 0), (1, 1, 1), medium, reflective=["x-", "x+", *SIDES])
    source = Source((0.5, 0.5, 0.5), energy={"groups": [1, 0, 0]})
    tally = Tally("flux", energy="groups", time=edges)
    flux = run(endless, source, tally, histories, speeds=speeds)["flux"]
    return Comparison(
        "Pulse with upscatter and fission",
        "slowest group's track at t in µs, cm",
        np.arange(20) + 0.5,
        exact.infinite_medium_pulse(medium, [1, 0, 0], speeds, edges)[2],
        flux.mean[2],
        flux.std_error[2],
    )


def point_source(histories=5e6):
    distances = np.array([0.5, 1, 1.5, 2, 3, 4])
    endless = Geometry((1, 1, 1), (-40, -40, -40), (40, 40, 40), _medium(1, 0.8))
    tally = Tally("flux", Points(np.outer(distances, [0.6, 0.8, 0])))
    flux = run(endless, Source((0, 0, 0)), tally, histories)["flux"]
    reference = exact.point_source_flux(0.8, distances)
    problem, quantity = "Point source, albedo 0.8", "flux at r in mean free paths"
    return Comparison(problem, quantity, distances, reference, flux.mean, flux.std_error)
