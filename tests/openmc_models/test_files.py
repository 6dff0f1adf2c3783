"""Models as editors save them, and models with what gpumc cannot do."""

import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest

import gpumc

SAMPLES = Path(__file__).parent / "samples"
MODEL = """<?xml version='1.0' encoding='utf-8'?>
<model>
  <materials>
    <cross_sections>mgxs.h5</cross_sections>
    <material id="1" name="Brennstäbe">
      <density units="macro" value="1.0"/> <macroscopic name="fuel"/>
    </material>
    <material id="2" name="water">
      <density units="macro" value="1.0"/> <macroscopic name="water"/>
    </material>
  </materials>
  <geometry>
    <cell id="1" material="1" region="-1" universe="0"/>
    <cell id="2" material="2" region="1 -2" universe="0"/>
    <surface id="1" type="sphere" coeffs="0 0 0 5"/>
    <surface id="2" type="sphere" coeffs="0 0 0 9" boundary="vacuum"/>
  </geometry>
  <settings>
    <run_mode>eigenvalue</run_mode> <energy_mode>multi-group</energy_mode>
    <particles>1000</particles> <batches>30</batches> <inactive>10</inactive>
    <source><space type="point"><parameters>0 0 0</parameters></space></source>
  </settings>
  <tallies>
    <mesh id="1" dimension="2 2 2" lower_left="-4 -4 -4" width="4 4 4"/>
    <filter id="1" type="mesh" bins="1"/>
    <tally id="1" name="map" filters="1" scores="flux"/>
  </tallies>
</model>
"""
FIXED = {">eigenvalue<": ">fixed source<"}
MIRRORED_BOX = {
    'region="1 -2"': 'region="1 2 -3"',
    'type="sphere" coeffs="0 0 0 9" boundary="vacuum"/>': """type="x-plane" coeffs="-9"
    boundary="reflective"/> <surface id="3" type="x-plane" coeffs="9" boundary="reflective"/>""",
}


@pytest.fixture
def load(tmp_path):
    shutil.copy(SAMPLES / "mgxs.h5", tmp_path)

    def load(changes=(), encode=str.encode):
        text = MODEL
        for old, new in dict(changes).items():
            assert old in text
            text = text.replace(old, new, 1)
        (tmp_path / "model.xml").write_bytes(encode(text))
        return gpumc.load(tmp_path / "model.xml")

    return load


@pytest.mark.parametrize(
    "encode",
    [
        lambda text: text.encode("utf-8-sig"),
        lambda text: text.replace("\n", "\r\n").encode("utf-16"),
        lambda text: text.replace("utf-8", "utf-16").encode("utf-16-be"),
        lambda text: text.replace("\n", "\r").encode("cp1252"),
        lambda text: ("\n\n" + text.replace("  ", "\t") + "\x1a").encode(),
        lambda text: text.replace("mgxs.h5", r"C:\Users\me\mgxs.h5").encode(),
        lambda text: text.replace("<cross_sections>mgxs.h5</cross_sections>", "").encode(),
        lambda text: (
            text.replace(' coeffs="0 0 0 5"/>', "><coeffs>0 0\n0 5</coeffs></surface>")
            .replace("<geometry>", "<geometry><!-- a remark -->")
            .encode()
        ),
    ],
)
def test_a_model_reads_the_same_however_it_was_saved(load, encode, monkeypatch):
    monkeypatch.delenv("OPENMC_MG_CROSS_SECTIONS", raising=False)
    plain = load()
    assert plain.geometry.material_names == ("Brennstäbe", "water", "void")
    assert load(encode=encode) == plain


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"<model>": '<!DOCTYPE model [<!ENTITY r "5">]><model>'}, "entities are never expanded"),
        ({"0 0 0 5": "0 0 0 &r;"}, "not valid XML: undefined entity: line 15"),
        ({"</model>": ""}, "not valid XML"),
        ({"<model>": "<svg>", "</model>": "</svg>"}, "not a model of OpenMC"),
        ({"<tallies>": "<a>" * 40 + "</a>" * 40 + "<tallies>"}, "nested deeper than 32"),
        ({"multi-group": "continuous-energy"}, "not continuous energy"),
        ({">mgxs.h5": ">other.h5"}, "'other.h5' is not found"),
        ({">mgxs.h5": ">model.xml"}, "not an HDF5 file"),
        ({'name="fuel"': 'name="/"'}, "material 1 .*no cross sections for '/'"),
        (
            {'name="fuel"': 'name="hot_fuel"', 'id="1" name': 'id="1" temperature="450" name'},
            "450 K",
        ),
        ({'sphere" coeffs="0 0 0 5': 'z-torus" coeffs="0 0 0 5 1 1'}, "surface 1: .*'z-torus'"),
        ({'"sphere" coeffs="0 0 0 5': '"quadric" coeffs="1'}, "'quadric' is not supported"),
        ({"0 0 0 5": "0 0 5"}, "surface 1: coeffs has 3 values, but needs 4"),
        ({"0 0 0 5": "0 0 0 5,5"}, "coeffs must be numbers"),
        ({"0 0 0 5": "0 0 0 nan"}, "NaN"),
        ({"vacuum": "reflective"}, "surface 2: a reflective boundary that is curved"),
        ({"vacuum": "white"}, "a white boundary is not supported"),
        ({"vacuum": "periodic"}, "a periodic boundary is not supported"),
        (MIRRORED_BOX | {'"reflective"': '"reflective" albedo="0.5"'}, "an albedo"),
        (MIRRORED_BOX, "no boundary along y, and yet 'Brennstäbe' varies"),
        (MIRRORED_BOX | {' boundary="reflective"': ""}, "at only one end of x"),
        ({"0 0 0 5": "0 0 5 5"}, "cell 1: reaches past a surface of the boundary"),
        ({'"1 -2"': '"-2"'}, "cell 2: overlaps cell 1"),
        ({'<cell id="1" material="1" region="-1" universe="0"/>': ""}, "no cell holds the point"),
        ({'"1 -2"': '"1 (-2"'}, "cell 2: its region cannot be read"),
        ({'"1 -2"': '"1 -2) |"'}, "cell 2: its region cannot be read"),
        ({'"1 -2"': '"1 -7"'}, "there is no surface 7"),
        ({'"1 -2"': f'"{"(" * 5000}"'}, "nested deeper"),
        ({'material="1"': 'material="1 2"'}, "a material for each instance"),
        ({'material="1"': 'fill="4"'}, "no universe or lattice 4"),
        (
            {
                'material="1"': 'fill="4"',
                "<surface": '<cell id="3" fill="4" universe="4"/><surface',
            },
            "within itself",
        ),
        ({'<cell id="2"': '<cell id="1"'}, "has the id of another"),
        (
            {
                'material="1"': 'fill="4"',
                "<surface": """<cell id="3" material="1" universe="5"/><lattice id="4" outer="5"
                pitch="1e-4 1e-4" dimension="1 1" lower_left="0 0" universes="5"/><surface""",
            },
            "lattice 4: it takes more than 1,000,000 elements",
        ),
        ({"<particles>": "<random_ray/><particles>"}, "random_ray is not supported"),
        (
            {"<particles>": "<photon_transport>true</photon_transport><particles>"},
            "photon_transport",
        ),
        (FIXED | {'type="point"': 'type="spherical"'}, "a spherical distribution in space"),
        (FIXED | {"<source>": '<source particle="photon">'}, "the particle 'photon'"),
        (FIXED | {'"point"': '"box"', ">0 0 0<": ">0 0 0 8 8 8<"}, "past a curved"),
    ],
)
def test_what_cannot_be_read_is_refused_by_name(load, changes, message):
    with pytest.raises(gpumc.InputError, match=rf"model\.xml: .*{message}"):
        load(changes)


def test_a_file_past_the_limits_is_refused(load, monkeypatch):
    for limit in "MAX_BYTES", "MAX_ELEMENTS":
        with monkeypatch.context() as patch:
            patch.setattr(f"gpumc._formats.openmc.nodes.{limit}", 20)
            with pytest.raises(gpumc.InputError, match=r"20.*limit|limit is 20"):
                load()


def rewrite(folder, attributes, datasets):
    with h5py.File(folder / "mgxs.h5", "r+") as file:
        file["fuel"].attrs.update(attributes)
        for name, values in datasets.items():
            file["fuel/294K"].pop(name, None)
            file["fuel/294K"][name] = values


MATRIX = "scatter_data/scatter_matrix"


@pytest.mark.parametrize(
    ("attributes", "datasets", "message"),
    [
        ({"representation": "angle"}, {}, "cross sections by angle"),
        ({"order": 2}, {MATRIX: np.tile([0.1, 0.01, 0.01], 4)}, "Legendre order 2"),
        ({}, {MATRIX: np.tile([0.1, 0.05], 4)}, "P1 term above a third"),
        ({}, {MATRIX: np.tile([-0.1, 0], 4)}, "negative cross section"),
        ({"scatter_format": "histogram", "order": 2}, {}, "histogram scattering"),
        ({}, {"scatter_data/multiplicity_matrix": [1.1, 1, 1, 1]}, "multiplicity"),
        ({}, {"nu-fission": np.eye(2)}, "depends on the incoming group"),
        ({}, {"total": [np.nan, 1]}, "NaN"),
        ({}, {"total": [1, 1, 1]}, "damaged"),
        ({}, {"total": h5py.ExternalLink("other.h5", "total")}, "total is missing"),
    ],
)
def test_cross_sections_that_cannot_be_used_are_refused(
    load, tmp_path, attributes, datasets, message
):
    rewrite(tmp_path, attributes, datasets)
    with pytest.raises(gpumc.InputError, match=message):
        load()


def test_max_order_cuts_the_series_and_the_total_sets_the_scattering(load, tmp_path):
    rewrite(tmp_path, {"order": 2}, {MATRIX: np.tile([0.1, 0.01, 0.01], 4)})
    problem = load({"<particles>": "<max_order>1</max_order><particles>"})
    fuel = problem.materials["Brennstäbe"]
    np.testing.assert_allclose(fuel.total - fuel.scatter.sum(axis=1), [0.02, 0.2])
    np.testing.assert_allclose(fuel.scatter_p1, fuel.scatter / 10)
    assert "scattering was scaled to fit" in str(problem)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({'type="mesh"': 'type="mu"'}, r"tally 1 \('map'\) was left out: .* type 'mu'"),
        ({'type="mesh" bins="1"': 'type="energy" bins="0 1 2e7"'}, "bins are not the groups"),
        ({'<mesh id="1"': '<mesh id="1" type="cylindrical"'}, "a cylindrical mesh"),
        ({'"flux"': '"flux heating"'}, "the score 'heating' of tally 1"),
        ({'"flux"': '"flux absorption"', '"4 4 4"': '"9 9 9"'}, "'map_absorption' was left out"),
    ],
)
def test_a_tally_that_cannot_be_scored_is_left_out_with_a_warning(load, changes, message):
    with pytest.warns(gpumc.GpumcWarning, match=message):
        result = gpumc.run(load(changes), 2e4, seed=1)
    assert result.k.mean > 0


def test_a_model_with_no_surface_is_an_infinite_medium(load):
    geometry = MODEL[MODEL.index("<geometry>") : MODEL.index("</geometry>")]
    problem = load({geometry: '<geometry><cell id="1" material="1"/>', ' filters="1"': ""})
    fuel = problem.materials["Brennstäbe"]
    flux = np.linalg.solve(np.diag(fuel.total) - fuel.scatter.T, fuel.chi)
    k = gpumc.run(problem, 1e5, seed=1).k
    assert abs(k.mean - flux @ fuel.nu_fission) < 4.5 * k.std_error < 0.01


def test_the_default_spectrum_of_a_source_is_watts(load):
    from scipy.integrate import quad

    def watt(mev):
        return np.exp(-mev / 0.988) * np.sinh(np.sqrt(2.249 * mev))

    fast, slow = quad(watt, 0.5, 20)[0], quad(watt, 0, 0.5)[0]
    (source,) = load(FIXED).sources
    np.testing.assert_allclose(source.energy.groups, np.array([fast, slow]) / (fast + slow), 1e-6)
