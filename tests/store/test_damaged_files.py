"""Damage to metadata is found and mended, and no damage gives a wrong value or a traceback."""

import re
import shutil
import sys
from pathlib import Path

import pytest
import xarray as xr
import zarr

import sweep
from stores import assert_same_bytes, call, contents, info
from sweep.store.files import files_at
from sweep.store.manifest import read_manifest
from sweep.store.survey import verified_survey

MANIFEST = "sweep-progress/zarr.json"
SAMPLES = Path(__file__).parents[1] / "data"


def run(store, **options):
    values, analyses = {"r": [2.8, 3.2, 3.5], "x": "r / 10"}, ["fate", "equilibria"]
    return sweep.run(
        "logistic", values, analyses=analyses, store=store, chunk_size=2, progress=False, **options
    )


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    run(path := tmp_path_factory.mktemp("damage") / "whole.zarr")
    return path


@pytest.fixture
def store(whole, tmp_path):
    return shutil.copytree(whole, tmp_path / "store.zarr")


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new, 1))


@pytest.mark.parametrize(
    ("key", "old", "new"),
    [
        ("zarr.json", '"separator": "."', '"separator": "/"'),
        ("zarr.json", "fixed_point", "fixed_paint"),
        ("zarr.json", "(1 - x)", "(2 - x)"),
        ("zarr.json", '"complete"', '"search"'),
        ("zarr.json", '"inline"', '"online"'),
        ("final/zarr.json", "little", "big"),
        ("r/zarr.json", "float64", "float32"),
        ("sweep-progress/0", '"period": {"1"', '"period": {"3"'),
        ("sweep-progress/coordinates", '"sweep": "', '"sweep": "0'),
    ],
)
def test_an_edit_is_found_and_the_next_run_mends_it(whole, store, capsys, key, old, new):
    edit(store / key, old, new)
    assert key in info(capsys, store)["damaged"]
    assert not info(capsys, store, "--verify", status=1)["complete"]
    run(store)
    assert_same_bytes(store, whole)


@pytest.mark.filterwarnings("ignore:.*Consolidated", "ignore:Object at")
@pytest.mark.parametrize(("old", "new"), [('"."', '"/"'), ("chaotic diverged", "diverged chaotic")])
def test_so_is_one_that_was_consolidated(whole, store, old, new):
    edit(store / "regime/zarr.json", old, new)
    zarr.consolidate_metadata(store)
    with pytest.raises(sweep.InputError, match=r"damaged regime/zarr\.json\. Run the same sweep again"):
        sweep.open(store)
    run(store)
    assert_same_bytes(store, whole)


@pytest.mark.filterwarnings("ignore:.*Consolidated", "ignore:Object at")
def test_what_a_user_adds_is_no_damage(store, capsys):
    ds = xr.open_zarr(store)
    xr.Dataset({"twice": 2 * ds.period.variable}, attrs=ds.attrs | {"note": "mine"}).to_zarr(store, mode="a")
    assert info(capsys, store, "--verify")["complete"] and sweep.open(store).note == "mine"


def append(store, **options):
    xr.Dataset({"mine": ("r", [7, 8, 9])}, attrs={"note": "kept"}).to_zarr(store, mode="a", **options)


@pytest.mark.filterwarnings("ignore:.*Consolidated", "ignore:Object at")
def test_nor_is_an_array_appended_without_the_attributes(whole, store, capsys):
    append(store)
    before = contents(store)
    assert info(capsys, store, "--verify")["complete"]
    xr.testing.assert_identical(run(store), sweep.open(whole).assign_attrs(note="kept"))
    assert contents(store) == before


@pytest.mark.filterwarnings("ignore:.*Consolidated", "ignore:Object at")
@pytest.mark.parametrize("lost", ["r/c.0", "regime/zarr.json", "zarr.json", "the copies"])
def test_mending_keeps_what_a_user_has_added(whole, store, capsys, lost):
    append(store, consolidated=lost != "the copies")
    if lost == "the copies":
        xr.testing.assert_equal(sweep.open(store), sweep.open(whole))
    else:
        (store / lost).unlink()
    run(store)
    ds = xr.open_zarr(store, consolidated=True)
    assert ds.mine.values.tolist() == [7, 8, 9] and ds.model == sweep.open(whole).model
    assert lost == "zarr.json" or ds.note == "kept"
    assert info(capsys, store, "--verify")["complete"]
    run(store, overwrite=True)
    assert "mine" not in xr.open_zarr(store) and (store / "mine").exists()


def test_a_dataset_has_the_manifests_attributes(whole, store):
    edit(store / "zarr.json", "(1 - x)", "(2 - x)")
    xr.testing.assert_identical(sweep.open(store), sweep.open(whole))


@pytest.mark.parametrize(
    "change", [("(1 - x)", "(2 - x)"), ('"chunks": [\n   2', '"chunks": [\n   0'), ("{", ""), None]
)
def test_a_damaged_manifest_is_mended_and_no_chunk_is_lost(whole, store, capsys, change):
    edit(store / MANIFEST, *change) if change else (store / MANIFEST).unlink()
    assert f"damaged {MANIFEST}. Run the same sweep again" in call(capsys, "info", store, status=2)[1]
    written = (store / "period/c.0").stat().st_ino
    run(store)
    assert_same_bytes(store, whole)
    assert (store / "period/c.0").stat().st_ino == written


@pytest.mark.parametrize("sample", ["version-1.zarr", "version-2.zarr"])
def test_in_an_earlier_releases_store_no_flipped_bit_passes(tmp_path, sample):
    store = shutil.copytree(SAMPLES / sample, tmp_path / sample)
    files, before = files_at(store), contents(store)
    for key in ("zarr.json", "regime/zarr.json", "gain/zarr.json", MANIFEST, "sweep-progress/0"):
        places = [match.start() for match in re.finditer(rb"\S", before[key])]
        for place in places[:: len(places) // 25]:
            content = bytearray(before[key])
            content[place] ^= 1
            (store / key).write_bytes(content)
            try:
                assert verified_survey(files, read_manifest(files)).damaged, content[place - 30 : place + 30]
            except sweep.InputError as error:
                assert key == MANIFEST, error
        (store / key).write_bytes(before[key])


@pytest.mark.parametrize(
    ("old", "new"), [('"regime": {"2"', '"regime": {"4"'), ("survives/c.1", "survives/c.0")]
)
def test_verify_finds_a_plausible_edit_of_a_record_that_has_no_checksum(tmp_path, capsys, old, new):
    store = shutil.copytree(SAMPLES / "version-2.zarr", tmp_path / "store")
    edit(store / "sweep-progress/1", old, new)
    assert info(capsys, store, "--verify", status=1)["damaged"] == ["sweep-progress/1"]


def test_a_damaged_coordinate_of_a_reused_store_is_named(store, tmp_path, capsys):
    content = (store / "r/c.0").read_bytes()
    (store / "r/c.0").write_bytes(content[:20] + bytes([content[20] ^ 1]) + content[21:])
    (spec := tmp_path / "spec.toml").write_text('model = "logistic"\nvalues.r = [2.8, 3]')
    _, err = call(capsys, "run", spec, "-o", tmp_path / "new", "--reuse", store, status=1)
    assert "damaged chunk: r/c.0" in err and f"sweep info {store} --verify" in err


@pytest.mark.parametrize("command", ["info", "export -o out.csv", "analyze", "run -o new.zarr"])
def test_a_netcdf_file_whose_second_half_is_zeros(whole, tmp_path, capsys, monkeypatch, command):
    monkeypatch.chdir(tmp_path)
    call(capsys, "export", whole, "-o", path := tmp_path / "saved.nc")
    content = path.read_bytes()
    path.write_bytes(content[: len(content) // 2].ljust(len(content), b"\0"))
    name, *rest = command.split()
    assert "may be damaged" in call(capsys, name, path, *rest, status=2)[1]


def test_zeros_among_the_numbers_of_an_export(whole, tmp_path, capsys):
    call(capsys, "export", whole, "-o", path := tmp_path / "saved.nc")
    numbers = sweep.open(whole).final.values.tobytes()[:16]
    path.write_bytes(path.read_bytes().replace(numbers, bytes(16)))
    with pytest.raises(sweep.InputError, match="may be damaged"):
        sweep.open(path).final.load()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("signature", [b"GCOL", b"OHDR"])
def test_damage_on_which_hdf5_would_hang_or_not_close(whole, tmp_path, capsys, signature):
    call(capsys, "export", whole, "-o", path := tmp_path / "saved.nc")
    content = bytearray(path.read_bytes())
    start = content.index(signature) + 16
    content[start : start + 64] = bytes(64)
    path.write_bytes(content)
    with pytest.raises(sweep.InputError, match="may be damaged"):
        sweep.open(path)


@pytest.mark.filterwarnings("ignore:.*(Consolidated|Zarr V3)")
def test_damage_to_a_saved_dataset_that_shows_late(whole, tmp_path, capsys):
    sweep.open(whole).load().to_zarr(path := tmp_path / "saved.zarr")
    (path / "regime/c/0").write_bytes(b"torn")
    assert "may be damaged" in call(capsys, "info", path, status=2)[1]
    edit(path / "zarr.json", r"\"shape\"", r"\"shave\"")
    with pytest.raises(sweep.InputError, match="may be damaged"):
        sweep.open(path)


@pytest.mark.parametrize("package", ["h5py", "h5netcdf"])
def test_netcdf_4_names_the_extra_that_it_needs(whole, tmp_path, capsys, monkeypatch, package):
    call(capsys, "export", whole, "-o", tmp_path / "saved.nc")
    monkeypatch.setitem(sys.modules, package, None)
    assert 'pip install ".[netcdf]"' in call(capsys, "info", tmp_path / "saved.nc", status=2)[1]
