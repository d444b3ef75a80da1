"""Stores that can only be read, URLs of folders, and the secrets in URLs."""

import base64
import pickle
import shutil
import socket
import sys
import traceback
import zipfile

import numpy as np
import pytest
import xarray as xr

import sweep
from stores import call, contents, info, records
from sweep.urls import without_secrets
from web import Failing, Listing, Secretive, Unlisted, serving

pytest.importorskip("aiohttp")

SECRETS = ("hunter2", "s1gn%2Fature", "s1gn/ature")
LOGIN, QUERY = "ann:hunter2", "?expires=9&sig=s1gn%2Fature"
# A name that has to be encoded in a URL.
VALUES = {"r": [2.8, 3.2, 3.5], "5% #é": xr.DataArray(list("abc"), dims="r", attrs={"label": True})}


def run(store=None, values=VALUES, **options):
    return sweep.run("logistic", values, store=store, chunk_size=2, progress=False, **options)


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    run(store := tmp_path_factory.mktemp("urls") / "a.zarr")
    return store


@pytest.fixture
def store(original, tmp_path, monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.chdir(tmp_path)
    return shutil.copytree(original, tmp_path / "a.zarr")


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("handler", [Listing, Unlisted, Secretive])
def test_a_store_on_the_web_opens_and_is_reused(store, capsys, handler):
    with serving(store.parent, handler) as host:
        url = f"http://{host}/a.zarr/"
        xr.testing.assert_identical(pickle.loads(pickle.dumps(sweep.open(url))), sweep.open(store))
        wider = run(values={"r": [2.5, 2.8, 3.2, 3.5]}, reuse=url)
        assert wider.sets_copied == 3 and wider.period.values.tolist() == [1, 1, 2, 4]
        assert info(capsys, url, "--verify")["complete"]

        (store / "period/c.0").unlink()
        (store / "sweep-progress/1").unlink()
        facts = info(capsys, url, "--verify", status=1)
        assert facts["damaged"] == ["period/c.0"] and facts["chunks_done"] == 0
        with pytest.raises(sweep.InputError, match="does not exist"):
            sweep.open(f"http://{host}/b.zarr")


@pytest.mark.filterwarnings("ignore:.*(Consolidated|Zarr V3)")
@pytest.mark.parametrize("zarr_format", [2, 3])
def test_a_saved_dataset_on_the_web(store, zarr_format):
    sweep.open(store).load().to_zarr("saved.zarr", zarr_format=zarr_format)
    with serving(store.parent) as host:
        assert sweep.open(f"http://{host}/saved.zarr").period.values.tolist() == [1, 2, 4]
        with pytest.raises(sweep.InputError, match="download it"):
            sweep.open(f"http://{host}/saved.nc")


@pytest.mark.parametrize("inside", ["", "a.zarr"])
def test_a_store_in_an_archive(store, capsys, inside):
    with zipfile.ZipFile(archive := store.with_name("an archive.zip"), "w") as file:
        for key, content in contents(store).items():
            file.writestr(f"{inside}/{key}".lstrip("/"), content)
    url = f"zip://{inside}::{archive.as_uri()}"
    xr.testing.assert_identical(sweep.open(url), sweep.open(store))
    assert info(capsys, url, "--verify")["complete"] and run(reuse=url).sets_copied == 3


@pytest.mark.parametrize("kind", ["http", "https", "ftp", "sftp", "zip://a::ftp", "simplecache::ftp"])
def test_a_kind_of_url_that_cannot_be_written_is_refused_by_name(kind):
    name = kind.replace("://a", "").removeprefix("simplecache::")
    with pytest.raises(sweep.InputError, match=f"cannot be written through {name}://") as refusal:
        run(f"{kind}://{LOGIN}@127.0.0.1:1/a.zarr")
    assert_no_secrets(refusal.value)


@pytest.mark.parametrize("start", ["file://", "file:", "FILE://localhost", "simplecache::file://"])
def test_a_file_url_is_decoded(store, capsys, start):
    path = store.parent / "my dir é%41" / "b.zarr"
    url = start + path.as_uri().removeprefix("file://")
    run(url, reuse=store.as_uri())
    assert sorted(store.parent.iterdir()) == [store, path.parent] and records(path)
    assert sweep.open(url).sets_copied == 3 and info(capsys, url)["complete"]
    with pytest.raises(sweep.InputError, match="is being reused"):
        run(path, reuse=url)


def test_any_file_may_be_given_as_a_file_url_and_as_no_other(store, capsys):
    (folder := store.parent / "my dir").mkdir()
    (table := folder / "sets.csv").write_text("r\n2.8\n3.2\n")
    (model := folder / "model.toml").write_text(call(capsys, "models", "logistic")[0])
    (spec := folder / "spec.toml").write_text(f'model = "{model.as_uri()}"\ntable = "{table.as_uri()}"')
    call(capsys, "run", spec.as_uri(), "-o", "b.zarr")
    call(capsys, "export", "b.zarr", "-o", (folder / "out.csv").as_uri())
    assert (folder / "out.csv").read_text().count("\n") == 3
    _, err = call(capsys, "export", "b.zarr", "-o", f"ftp://{LOGIN}@127.0.0.1:1/out.csv", status=2)
    assert "not on this machine" in err
    assert_no_secrets(err)


def assert_no_secrets(*things):
    for thing in things:
        text = str(thing)
        while isinstance(thing, BaseException):
            text += "".join(traceback.format_exception_only(thing)) + repr(thing)
            thing = thing.__cause__ or thing.__context__
        assert not any(secret in text for secret in SECRETS), text


@pytest.mark.parametrize(
    ("url", "shown"),
    [
        ("ftp://ann:p@ss/w#rd@host:21/a.zarr", "ftp://***@host:21/a.zarr"),
        ("ftp://ann:why?@host/a.zarr", "ftp://***"),
        ("https://token@host/a.zarr?sig=1", "https://***@host/a.zarr?***"),
        ("https://host:80/a.zarr?by=a@b&sig=1", "https://***"),
        (
            "zip://a.zarr::simplecache::ftp://a:b::c@host/a.zip",
            "zip://a.zarr::simplecache::ftp://***@host/a.zip",
        ),
        ("--reuse=http://a:b@host/a.zarr", "--reuse=http://***@host/a.zarr"),
        ("s3://bucket/run@2/a:b.zarr", "s3://bucket/run@2/a:b.zarr"),
        ("what?/a:b@c.zarr", "what?/a:b@c.zarr"),
    ],
)
def test_how_a_url_is_shown(url, shown):
    assert without_secrets(url) == shown


@pytest.mark.parametrize(
    "url",
    [
        "ftp://{login}@{host}/a.zarr",
        "ftp://{login}/more@{host}/a.zarr",
        "http://{login}/more@{host}/a.zarr",
        "http://{login}@{host}/a.zarr{query}",
        "zip://a.zarr::http://{login}@{host}/a.zip{query}",
        "unheard-of://{login}@{host}/a.zarr{query}",
    ],
)
def test_no_failure_shows_a_secret(store, capsys, url):
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        url = url.format(login=LOGIN, host=f"127.0.0.1:{deaf.getsockname()[1]}", query=QUERY)
        with pytest.raises((sweep.InputError, RuntimeError)) as failure:
            sweep.open(url)
        assert_no_secrets(failure.value, *call(capsys, "run", url, "-o", url, status=2))


class Guarded(Unlisted):
    def send_head(self):
        login = "Basic " + base64.b64encode(LOGIN.encode()).decode()
        if self.headers["Authorization"] == login and self.path.replace("%2F", "/").endswith("s1gn/ature"):
            return super().send_head()
        return self.send_error(401)


def test_secrets_reach_the_server_and_nothing_else(store, capsys):
    run(store, {"r": [3.2, 3.569, 3.5699]}, overwrite=True, t_max=40)
    model = sweep.Model("map", {"x": "r*x"}, {"r": 1}, {"x": 1})
    sweep.run(model, {"r": np.arange(3)}, analyses=["endpoint"], t_max=1, store="own.zarr")
    with serving(store.parent, Guarded) as host:
        url, own = (f"http://{LOGIN}@{host}/{name}.zarr{QUERY}" for name in ("a", "own"))
        said = [
            *call(capsys, "info", url),
            *call(capsys, "info", url, "--json"),
            *call(capsys, "run", url, "-o", "new.zarr", "--redo", "undecided", "--t-max", 50),
            *call(capsys, "run", url, "-o", "new.zarr", "--t-max", -1, status=2),
            *call(capsys, "analyze", own),
            *call(capsys, "export", url, "-o", "out.nc"),
            *call(capsys, "atlas", own, "-o", "atlas"),
        ]
        assert f"sweep run 'http://***@{host}/a.zarr?***' -o longer.zarr --redo" in said[0]
        assert f"http://***@{host}/own.zarr" in (store.parent / "atlas/index.html").read_text()
        ds = sweep.open(url)
        assert_no_secrets(*said, contents(store.parent), ds, ds.encoding, dict(ds.regime.data.dask))
        with pytest.raises(RuntimeError, match="401") as failure:
            sweep.open(url.replace("ann", "bob"))
        assert_no_secrets(failure.value)


def test_a_worker_that_fails_logs_no_secret(store, client):
    client.run(exec, "import os; os.environ['no_proxy'] = '127.0.0.1'", {})
    with serving(store.parent, Failing) as host:
        url = f"http://{LOGIN}@{host}/a.zarr{QUERY}"
        with pytest.raises(RuntimeError, match="500") as copying:
            run(reuse=url, client=client)
        with pytest.raises(RuntimeError, match="500") as reading:
            sweep.open(url).regime.compute(scheduler=client)
    logs = str(client.get_worker_logs())
    assert host in logs
    assert_no_secrets(copying.value, reading.value, logs, client.get_scheduler_logs())


def test_a_run_that_fails_suggests_a_command_with_no_secret(store, capsys, monkeypatch):
    with serving(store.parent, Failing) as host:
        monkeypatch.setattr(
            "sys.argv", ["sweep", "run", f"http://{LOGIN}@{host}/a.zarr{QUERY}", "-o", "new.zarr"]
        )
        out, err = call(capsys, *sys.argv[1:], status=1)
    assert "500" in err and f"To resume, run the same command: sweep run 'http://***@{host}" in err
    assert_no_secrets(out, err)


@pytest.mark.parametrize("before", [[], ["info", "a.zarr"]])
def test_an_error_of_usage_hides_secrets(capsys, before):
    _, err = call(capsys, *before, "http://me:hunter2@127.0.0.1:1/a.zarr?sig=abcdef", status=2)
    assert "127.0.0.1" in err and "hunter2" not in err and "abcdef" not in err
