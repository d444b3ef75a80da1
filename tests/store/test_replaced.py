"""A lazy dataset has the values that it was opened with, or raises an error."""

import pickle
import shutil

import pytest

import sweep
from stores import call

pytestmark = pytest.mark.filterwarnings("ignore:.*(Consolidated|Zarr V3)")

FIRST, SECOND = [2.8, 3.2, 3.5], [3.5, 3.55, 2.5]
REPLACED = "has been replaced or deleted since this dataset was opened"


def run(r, store=None, **options):
    return sweep.run("logistic", {"r": r}, store=store, overwrite=True, progress=False, **options)


@pytest.fixture(params=["store", "bucket", "export", "classic", "zarr 2", "zarr 3"])
def save(request, tmp_path, capsys):
    """Writes a sweep to one place, in one of the ways that there are, and opens it."""
    kind, path = request.param, tmp_path / "saved.nc"

    def saved(r):
        if kind in ("store", "bucket"):
            return run(r, path if kind == "store" else f"memory://{path}")
        if kind == "export":
            run(r, tmp_path / "store")
            call(capsys, "export", tmp_path / "store", "-o", path)
        elif kind == "classic":
            run(r).to_netcdf(path, engine="scipy")
        else:
            run(r).to_zarr(path, mode="w", zarr_format=int(kind[-1]))
        return sweep.open(path)

    return saved


def test_no_copy_of_a_dataset_reads_what_replaced_it(save):
    first = save(FIRST)
    pickled, loaded = pickle.dumps(first), first.compute()
    assert pickle.loads(pickled).period.values.tolist() == [1, 2, 4]
    second = save(SECOND)
    for copy in (first, first.isel(r=[0]), pickle.loads(pickled), first.drop_indexes("r") + second):
        with pytest.raises(RuntimeError, match=REPLACED):
            copy.period.load()
    assert loaded.period.values.tolist() == [1, 2, 4] and second.period.values.tolist() == [4, 8, 1]


@pytest.mark.parametrize("save", ["store", "export", "zarr 3"], indirect=True)
def test_one_whose_files_are_deleted_does_not_read_as_not_computed(save, tmp_path):
    ds = save(FIRST)
    shutil.rmtree(tmp_path)
    with pytest.raises(RuntimeError, match=REPLACED):
        ds.period.load()


def test_workers_keep_two_sweeps_of_one_path_apart(tmp_path, client):
    first = run(FIRST, tmp_path)
    held = first.period.persist(scheduler=client)
    assert held.compute(scheduler=client).values.tolist() == [1, 2, 4]
    assert run(SECOND, tmp_path).period.compute(scheduler=client).values.tolist() == [4, 8, 1]
    with pytest.raises(RuntimeError, match=REPLACED):
        first.final.compute(scheduler=client)


def test_the_same_sweep_written_again_is_still_read(tmp_path):
    first = run(FIRST, tmp_path)
    run(FIRST, tmp_path)
    assert first.period.values.tolist() == [1, 2, 4]


def test_an_unfinished_one_stays_as_its_attributes_say(tmp_path):
    run(FIRST, tmp_path, chunk_size=2)
    (tmp_path / "sweep-progress/1").unlink()
    with pytest.warns(UserWarning, match="1 of 2 chunks"):
        ds = sweep.open(tmp_path)
    run(SECOND[:2] + FIRST[2:], tmp_path, chunk_size=2)
    assert ds.regime[2] == 255
