"""An aux quantity can be an output, and otherwise changes nothing."""

import dataclasses

import numpy as np
import pytest

import sweep
from sweep import InputError

PLAIN = "par a=1,n=2\nx'=-a*x\ninit x=1\nz=2*x\n"
RUN = {"analyses": ["endpoint"], "t_max": 1, "progress": False}


def load(tmp_path, text):
    (tmp_path / "m.ode").write_text(text)
    return sweep.load_model(tmp_path / "m.ode")


@pytest.mark.filterwarnings("error")
def test_it_can_be_an_output(tmp_path):
    lines = "aux P.E=x^2\naux z=z\naux Z=z\ntable f % 2 0 1 3*t\naux u[1..2]=[j]*f(x)"
    ds = sweep.run(load(tmp_path, PLAIN + lines), {"a": [1, 2]}, outputs=["P_E", "Z", "u2"], **RUN)
    x = np.exp([-1, -2])
    np.testing.assert_allclose(ds.endpoint.values.T, [x, x**2, 2 * x, 6 * x], rtol=1e-8)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "line",
    [
        *("aux", "aux y", "aux y=(", "aux y=zz", "aux y=1/0", "aux if=1", "aux x=x", "aux y=y"),
        *("aux y=ran(1)", "aux y=delay(x,1)", "aux y=int{x}", "aux y[1..999999999]=1", "aux y=x[j]"),
        *("aux y=sum(1,n)of(x)", "aux y=sum(1,1e9)of(x)"),
    ],
)
def test_one_that_cannot_be_used_is_left_out(tmp_path, line):
    assert load(tmp_path, PLAIN + line) == load(tmp_path, PLAIN)


def test_one_with_a_name_that_is_taken_gets_another(tmp_path):
    with pytest.warns(UserWarning, match="called z_aux"):
        assert load(tmp_path, PLAIN + "aux z=1000*z").definitions == {"z": "2*x", "z_aux": "1000*z"}


def test_a_store_that_was_begun_without_it_is_resumed_and_reused(tmp_path):
    model, values, store = load(tmp_path, PLAIN + "aux y=3*z"), {"a": [1, 2]}, tmp_path / "old.zarr"
    first = sweep.run(dataclasses.replace(model, definitions={"z": "2*x"}), values, store=store, **RUN)
    np.testing.assert_array_equal(sweep.run(model, values, store=store, **RUN).endpoint, first.endpoint)
    wider = sweep.run(model, {"a": [1, 2, 3]}, reuse=store, **RUN)
    np.testing.assert_array_equal(wider.endpoint[:2], first.endpoint)


@pytest.mark.parametrize("change", [("3*z", "4*z"), ("2*x", "8*x/3")])
def test_one_that_is_an_output_must_be_the_same(tmp_path, change):
    text, options, store = PLAIN + "aux y=3*z", {"outputs": ["y"], **RUN}, tmp_path / "old.zarr"
    sweep.run(load(tmp_path, text), {"a": [1]}, store=store, **options)
    changed = load(tmp_path, text.replace(*change))
    with pytest.raises(InputError, match=r"model\.definitions"):
        sweep.run(changed, {"a": [1]}, store=store, **options)
    with pytest.warns(UserWarning, match="other outputs"):
        ds = sweep.run(changed, {"a": [1]}, reuse=store, **options)
    np.testing.assert_allclose(ds.endpoint.sel(state="y"), 8 / np.e, rtol=1e-8)
