import numpy as np
import pytest

import sweep
from published import FLOWS, name_of, values_of
from sweep import Model
from sweep.analyses.classes import Ending


def dominance(model, values=None, **settings):
    return sweep.run(model, values or {}, analyses=["dominance"], progress=False, **settings)


@pytest.mark.parametrize("example", FLOWS, ids=name_of)
@pytest.mark.parametrize("dt", [None, 0.002, 0.008])
def test_published_crossings(example, dt):
    ds = dominance(example["model"], values_of(example), t_max=20, dt=dt)
    for crossing in example["crossings"]:
        pair = ds.sel(pair=crossing["pair"])
        assert pair.reversals == len(crossing["times"])
        np.testing.assert_allclose(
            pair.reversal_time, (crossing["times"] or [np.nan])[0], atol=1e-5 if dt == 0.008 else 1e-6
        )
    assert ds.dominance_status == (Ending.REACHED if example["determinant"] > 0 else Ending.DIVERGED)


def test_reversals_are_counted():
    ds = dominance(Model("flow", {"x": "y", "y": "-x"}, initial={"x": 0, "y": 1}), t_max=100)
    assert ds.reversal_time.item() == pytest.approx(np.pi / 4, abs=1e-9)
    assert ds.reversals.item() == 32


def test_a_brief_lead_inside_one_step_is_seen():
    model = Model("flow", {"x": "v", "v": "2", "y": "0"}, initial={"x": 25, "v": -10, "y": 0})
    lead = np.array([-1e-4, 1e-4, 1e-2, 1])
    ds = dominance(model, {"y": lead}, t_max=100).sel(pair="x=y")
    assert ds.reversals.values.tolist() == [0, 2, 2, 2]
    np.testing.assert_allclose(ds.reversal_time[1:], 5 - np.sqrt(lead[1:]), rtol=1e-9)


@pytest.mark.parametrize("dt", [None, 0.05])
def test_ties_and_noise_are_not_reversals(dt):
    twins = Model(
        "flow", {"x": "x * (0.3 - 0.1 * x)", "y": "0.1 * y * 3 - y * y / 10"}, initial={"x": 1, "y": 1}
    )
    assert (dominance(twins, {"y": [0.5, 1, 1.5]}, t_max=5000, dt=dt).reversals == 0).all()


def test_a_map_reverses_at_the_first_iterate_with_a_new_leader():
    ds = dominance(
        Model("map", {"x": "2 * x", "y": "y"}, initial={"x": 1, "y": 1}), {"y": [1, 7, 8]}, t_max=9
    )
    np.testing.assert_array_equal(ds.reversal_time[:, 0], [np.nan, 3, 4])


def test_an_artefact_of_the_step_is_not_counted():
    model = Model("flow", {"x": "350 * x * (1 - x)", "y": "0"}, initial={"x": 0.5, "y": 0.65})
    ds = dominance(model, t_max=1, dt=0.01)
    assert ds.dominance_status == Ending.FAILED
    assert np.isnan(ds.reversal_time).all()
