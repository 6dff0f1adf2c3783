"""Results on disk."""

import json
import os
import random

import h5py
import numpy as np
import pytest

import gpumc
from gpumc._formats.hdf5 import write_text
from gpumc._formats.output import atomic_write, require_writable
from gpumc._storage.checkpoint_file import load_checkpoint
from tests.run.samples.make import ARGUMENTS, FOLDER, study
from tests.run.support import absorber, assert_same, every_kind_of_tally


@pytest.fixture
def path(tmp_path):
    gpumc.run(absorber(), 1000, seed=1).save(tmp_path / "result.h5")
    return tmp_path / "result.h5"


def edit_json(path, name, edit):
    with h5py.File(path, "r+") as file:
        content = json.loads(file[name][()].tobytes())
        edit(content)
        del file[name]
        write_text(file, name, json.dumps(content))


def test_all_comes_back_exactly(backend, tmp_path):
    with pytest.warns(gpumc.GpumcWarning):
        result = gpumc.run(every_kind_of_tally(), 400, 4, 2**64 - 1, backend, first_history=2**40)
    result.save(tmp_path / "result.h5")
    loaded = gpumc.load_result(tmp_path / "result.h5")
    assert_same(loaded, result)
    assert loaded.problem == result.problem
    assert loaded._provenance == result._provenance
    assert (loaded.seed, loaded.backend, loaded.seconds) == (2**64 - 1, backend, result.seconds)
    assert loaded.version == gpumc.__version__
    assert loaded.warnings
    assert loaded.device
    assert loaded.setup_seconds > 0
    with h5py.File(tmp_path / "result.h5") as file:
        assert (file.attrs["gpumc_format"], file.attrs["histories"]) == (3, 400)
        assert file["history_ranges"][()].tolist() == [[2**64 - 1, 2**40, 2**40 + 400]]
        assert list(file["tallies"]) == list(result)
        for name, group in file["tallies"].items():
            assert group.attrs["units"] == result[name].units
            for key in "mean", "std_error":
                np.testing.assert_array_equal(group[key][()], getattr(result[name], key))
                np.testing.assert_array_equal(group[key][()], getattr(loaded[name], key))


def test_any_tally_name(tmp_path):
    names = ["a/b", "a%2Fb", "Lèvre 肝", ".", "%2E", "..", "", "%", " ", "a\0b", "x" * 1000]
    tallies = {name: gpumc.Tally("flux") for name in names}
    result = gpumc.run(absorber(tallies), 100, checkpoint=tmp_path / "state.h5")
    result.save(tmp_path / "résultat 肝.h5")
    assert_same(gpumc.load_result(tmp_path / "résultat 肝.h5"), result)
    with h5py.File(tmp_path / "résultat 肝.h5") as file:
        assert list(file["tallies"])[:3] == ["a%2Fb", "a%252Fb", "Lèvre 肝"]


def test_no_path_is_kept(tmp_path):
    scan = tmp_path / "Doe_Jane.npy"
    np.save(scan, np.ones((4, 2, 1)))
    geometry = absorber().geometry.replace(density=scan)
    gpumc.run(absorber().replace(geometry=geometry), 100).save(tmp_path / "result.h5")
    scan.unlink()
    assert b"Doe_Jane" not in (tmp_path / "result.h5").read_bytes()
    assert gpumc.load_result(tmp_path / "result.h5").problem.geometry.density.shape == (4, 2, 1)


@pytest.mark.parametrize("version", [1, 2])
def test_the_result_of_each_format_opens_whole(version):
    facts = json.loads((FOLDER / f"facts-{version}.json").read_text())
    result = gpumc.load_result(FOLDER / f"result-{version}.h5")
    assert result.problem == every_kind_of_tally()
    assert (result.history_ranges, result.batches) == (((1, 0, 5000),), 5)
    assert (result.backend, result.version) == ("numpy", facts["version"])
    assert result.counters.items() >= facts["counters"].items()
    assert result["by history"].moments.histories == 5000
    with h5py.File(FOLDER / f"result-{version}.h5") as file:
        assert list(file["tallies"]) == list(result)
        for name, tally in result.items():
            np.testing.assert_allclose(tally.mean, file["tallies"][name]["mean"], rtol=1e-12)
            np.testing.assert_allclose(tally.std_error, file["tallies"][name]["std_error"])


@pytest.mark.filterwarnings("ignore:the histories come from several versions")
@pytest.mark.parametrize("version", [1, 2])
def test_the_checkpoint_of_each_format_resumes(tmp_path, version):
    checkpoint = tmp_path / "state.h5"
    checkpoint.write_bytes((FOLDER / f"checkpoint-{version}.h5").read_bytes())
    state = load_checkpoint(checkpoint)[1]
    assert (state.record.histories, state.batch.histories) == (4000, 256)
    assert state.scores.moments["by history"].histories == 256
    resumed = gpumc.run(every_kind_of_tally(), **ARGUMENTS, checkpoint=checkpoint)
    whole = gpumc.load_result(FOLDER / f"result-{version}.h5")
    assert resumed.history_ranges == whole.history_ranges
    # Later physics may change the last 744 histories, which is less than the error of all.
    for name in "derived", "drawn off", "by history", "pulses":
        assert np.all(abs(resumed[name].mean - whole[name].mean) <= 4.5 * whole[name].std_error)


def test_a_result_of_format_1_is_saved_as_format_3_with_its_numbers(tmp_path):
    old = gpumc.load_result(FOLDER / "result-1.h5")
    old.save(tmp_path / "result.h5")
    assert_same(new := gpumc.load_result(tmp_path / "result.h5"), old)
    assert new.problem.geometry.file_notes == ()
    with h5py.File(tmp_path / "result.h5") as file:
        assert file.attrs["gpumc_format"] == 3


def test_the_study_of_format_2_keeps_its_frame_its_overlaps_and_its_notes(tmp_path):
    result = gpumc.load_result(FOLDER / "study-2.h5")
    np.testing.assert_allclose(result.problem.geometry.density, study(tmp_path).geometry.density)
    assert result.problem.tallies["organs"].over.overlaps == ((1, 2),)
    assert len(result.problem.geometry.frame.slices) == 8
    assert "tilted gantry" in str(result)
    with h5py.File(FOLDER / "study-2.h5") as file:
        np.testing.assert_allclose(result["organs"].mean, file["tallies/organs/mean"], rtol=1e-12)


def test_counters_are_stored_by_name(path):
    def edit(header):
        header["counters"] = {"from a later version": 3, "escaped": 7}
        header["also later"] = True

    edit_json(path, "state/json", edit)
    counters = gpumc.load_result(path).counters
    assert (counters["escaped"], counters["collisions"]) == (7, 0)


def test_a_changed_byte_never_changes_a_number(path):
    whole, data, refusals = gpumc.load_result(path), path.read_bytes(), 0
    for place in random.Random(1).sample(range(len(data)), 120):
        path.write_bytes(data[:place] + bytes([data[place] ^ 0x10]) + data[place + 1 :])
        try:
            loaded = gpumc.load_result(path)
        except gpumc.InputError:
            refusals += 1
            continue
        assert loaded._provenance == whole._provenance
        assert (loaded.problem, loaded.seconds) == (whole.problem, whole.seconds)
        np.testing.assert_array_equal(loaded["absorbed"].mean, whole["absorbed"].mean)
        np.testing.assert_array_equal(loaded["absorbed"].std_error, whole["absorbed"].std_error)
    assert refusals > 30


def test_numbers_lost_to_zeros_are_noticed(path):
    with h5py.File(path) as file:
        chunk = file["state/tallies/absorbed/m2"].id.get_chunk_info(0)
    with path.open("r+b") as file:
        file.seek(chunk.byte_offset)
        file.write(bytes(chunk.size))
    with pytest.raises(gpumc.InputError, match="m2 fails its checksum"):
        gpumc.load_result(path)


def test_foreign_and_newer_files_are_refused(path):
    with h5py.File(path, "r+") as file:
        file.attrs["gpumc_format"] = 4
    with pytest.raises(gpumc.InputError, match=r"has format 4.*upgrade gpumc"):
        gpumc.load_result(path)
    h5py.File(path, "w").close()
    with pytest.raises(gpumc.InputError, match="this HDF5 file is not a gpumc result"):
        gpumc.load_result(path)
    path.write_text("title = 'a problem'")
    with pytest.raises(gpumc.InputError, match="not a gpumc result"):
        gpumc.load_result(path)
    with pytest.raises(gpumc.InputError, match="no such file"):
        gpumc.load_result(path.with_name("absent.h5"))


@pytest.mark.parametrize(
    ("name", "dtype", "message"),
    [
        ("state/json", np.uint8, "claims to be"),
        ("problem/json", np.uint8, "claims to be"),
        ("problem/arrays/0", np.uint8, "of memory"),
        ("state/batch_histories", np.int64, "of memory"),
        ("state/tallies/absorbed/mean", float, "has the shape"),
    ],
)
def test_an_oversized_header_is_refused_before_allocation(path, name, dtype, message):
    with h5py.File(path, "r+") as file:
        file.pop(name, None)
        file.create_dataset(name, (2**50,), dtype, chunks=(1024,))
    with pytest.raises(gpumc.InputError, match=message):
        gpumc.load_result(path)


def test_a_result_reads_no_other_file(path):
    copy = path.with_name("copy.h5")
    copy.write_bytes(path.read_bytes())
    with h5py.File(copy, "r+") as file:
        del file["state/tallies"]
        file["state/tallies"] = h5py.ExternalLink(path, "state/tallies")
    with pytest.raises(gpumc.InputError, match="tallies is missing"):
        gpumc.load_result(copy)
    np.save(density := path.with_name("density.npy"), np.ones((4, 2, 1)))
    edit_json(
        path, "problem/json", lambda problem: problem["geometry"].update(density=str(density))
    )
    with pytest.raises(gpumc.InputError, match="refers to another file"):
        gpumc.load_result(path)


def test_counts_that_disagree_are_refused(path):
    edit_json(path, "state/json", lambda header: header.update(history_ranges=[[1, 0, 999]]))
    with pytest.raises(gpumc.InputError, match="disagree"):
        gpumc.load_result(path)


def test_a_failed_write_leaves_the_old_file(tmp_path):
    def fail():
        with atomic_write(path) as draft:
            assert draft.name.endswith(".nii.gz")
            draft.write_text("half")
            raise KeyboardInterrupt

    (path := tmp_path / "dose.nii.gz").write_text("old")
    with pytest.raises(KeyboardInterrupt):
        fail()
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


def test_a_write_keeps_links_and_permissions(tmp_path):
    (target := tmp_path / ("é" * 120)).write_text("old")
    target.chmod(0o640)
    (link := tmp_path / "link").symlink_to(target)
    for path in link, target:
        with atomic_write(path) as draft:
            draft.write_text(path.name)
        assert (target.read_text(), target.stat().st_mode & 0o777) == (path.name, 0o640)
    assert link.is_symlink()


def test_outputs_that_cannot_be_written(tmp_path):
    (source := tmp_path / "source").write_text("input")
    (tmp_path / "hard").hardlink_to(source)
    os.mkfifo(tmp_path / "pipe")
    messages = {
        ".": "is a folder",
        "absent/out": "no folder",
        "source/out": "no folder",
        "pipe": "not a regular file",
        "hard": "also an input",
        "x" * 300: "cannot be written",
    }
    for name, message in messages.items():
        with pytest.raises(gpumc.InputError, match=message):
            require_writable(tmp_path / name, [source])
    require_writable(tmp_path / "new", [source])
    assert sorted(path.name for path in tmp_path.iterdir()) == ["hard", "pipe", "source"]


@pytest.mark.parametrize("mode", ["r", "r+"])
@pytest.mark.parametrize("locking", [None, False, True, "best-effort"])
def test_a_result_that_h5py_has_open_is_loaded_and_replaced(path, mode, locking):
    expected = gpumc.load_result(path)
    with h5py.File(path, mode, locking=locking) as file:
        assert_same(gpumc.load_result(path), expected)
        assert file.attrs["histories"] == 1000
        gpumc.run(expected.problem, 500, seed=2).save(path)
        assert gpumc.load_result(path).histories == 500
