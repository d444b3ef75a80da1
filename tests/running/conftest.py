import pytest

from stores import finish, start

SPEC = """
model = "mutualism"
analyses = ["endpoint"]

[values]
a13 = { start = 0, stop = 0.8, num = 101 }
a12 = "a13 / 3"

[sample]
size = 500
a31 = [0, 0.8]

[solver]
t_max = 10
dt = 0.001
"""


@pytest.fixture(scope="session")
def spec(tmp_path_factory):
    """About a second of work, in a few dozen chunks."""
    path = tmp_path_factory.mktemp("spec") / "spec.toml"
    path.write_text(SPEC)
    return path


@pytest.fixture(scope="session")
def reference(spec):
    """The store of an undisturbed run on one thread."""
    store = spec.with_name("reference.zarr")
    finish(start("run", spec, "-o", store, "--threads", 1))
    return store


@pytest.fixture
def store(tmp_path):
    return tmp_path / "store.zarr"
