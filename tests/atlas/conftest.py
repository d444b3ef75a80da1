"""Small sweeps that the tests of figures, folders and pages share."""

import matplotlib
import numpy as np
import pytest

import sweep

matplotlib.use("agg")


@pytest.fixture(scope="session")
def plane_store(tmp_path_factory):
    store = tmp_path_factory.mktemp("plane") / "plane.zarr"
    values = {"alpha1": 0.4, "alpha2": np.linspace(1.1, 4, 24), "alpha3": np.geomspace(1.1, 4, 18)}
    options = {"t_max": 3000, "store": store, "chunk_size": 108, "progress": False}
    sweep.run("discrete_commensal", values, analyses=["fate", "equilibria"], **options)
    return store


@pytest.fixture(scope="session")
def plane(plane_store):
    return sweep.open(plane_store).load()


@pytest.fixture
def unfinished(plane):
    """As a store reads when its last chunk is missing."""
    ds = plane.copy(deep=True).assign_attrs(complete=0, chunks_done=3, chunks_total=4)
    for variable in ds.data_vars.values():
        variable[18:] = np.nan if variable.dtype.kind == "f" else np.iinfo(variable.dtype).max
    return ds


@pytest.fixture
def ax():
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure

    return FigureCanvasAgg(Figure(layout="constrained")).figure.add_subplot()
