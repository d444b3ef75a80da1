"""S3, served by moto on loopback."""

import os

import pytest
import xarray as xr

import sweep
from stores import call, contents, finish, info, start

s3fs = pytest.importorskip("s3fs")
moto_server = pytest.importorskip("moto.server")


@pytest.fixture(scope="module")
def s3():
    server = moto_server.ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    endpoint = "http://{}:{}".format(*server.get_host_and_port())
    with pytest.MonkeyPatch.context() as patch:
        for name in [name for name in os.environ if name.startswith(("AWS_", "FSSPEC_"))]:
            patch.delenv(name)
        for name, value in {
            "AWS_ENDPOINT_URL": endpoint,
            "AWS_ACCESS_KEY_ID": "testing",
            "AWS_SECRET_ACCESS_KEY": "testing",
            "AWS_DEFAULT_REGION": "us-east-1",
            "AWS_EC2_METADATA_DISABLED": "true",
            "AWS_CONFIG_FILE": os.devnull,
            "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
            "no_proxy": "127.0.0.1",
        }.items():
            patch.setenv(name, value)
        s3fs.S3FileSystem.clear_instance_cache()
        fs = s3fs.S3FileSystem(endpoint_url=endpoint, use_listings_cache=False)
        fs.mkdir("bucket")
        yield fs
        s3fs.S3FileSystem.clear_instance_cache()
    server.stop()


def objects(s3, prefix):
    return {path.removeprefix(f"{prefix}/"): data for path, data in s3.cat(s3.find(prefix)).items()}


def test_parts_fill_a_bucket_and_damage_is_mended(s3, spec, reference, capsys):
    url = "s3://bucket/runs/a.zarr"
    parts = [start("run", spec, "-o", url, "--part", "1/3"), start("run", spec, "-o", url, "--part", "2/3")]
    for process in parts:
        assert "Unclosed" not in finish(process)[1]
    assert not info(capsys, url)["complete"]
    call(capsys, "run", spec, "-o", url)
    assert objects(s3, "bucket/runs/a.zarr") == contents(reference)

    key = f"{url}/endpoint/c.1.0.0"
    s3.pipe(key, s3.cat(key)[::-1])
    assert info(capsys, url, "--verify", status=1)["damaged"] == ["endpoint/c.1.0.0"]
    call(capsys, "run", spec, "-o", url)
    xr.testing.assert_identical(sweep.open(url), sweep.open(reference))


def test_only_a_sweeps_store_is_overwritten_and_only_on_request(s3):
    def run(url, values, **options):
        return sweep.run("logistic", values, analyses=["endpoint"], t_max=3, store=url, **options)

    s3.pipe({"bucket/papers/draft.txt": b"mine", "bucket/b.zarr-notes": b"mine too"})
    for url in ("s3://bucket/papers", "s3://bucket/papers/draft.txt"):
        with pytest.raises(sweep.InputError, match="not a sweep store"):
            run(url, {}, overwrite=True)
    run("s3://bucket/b.zarr", {"r": [1, 2]})
    with pytest.raises(sweep.InputError, match="different sweep"):
        run("s3://bucket/b.zarr", {"x": [0.1]})
    assert run("s3://bucket/b.zarr", {"x": [0.1]}, overwrite=True).endpoint.dims == ("x", "state")
    assert not s3.exists("bucket/b.zarr/r")
    assert s3.cat("bucket/papers/draft.txt") == b"mine" and s3.cat("bucket/b.zarr-notes") == b"mine too"


def test_a_missing_bucket_gets_one_message(s3, spec, capsys):
    _, err = call(capsys, "run", spec, "-o", "s3://absent/a.zarr", status=2)
    assert "s3://absent/a.zarr" in err and "bucket" in err
