import numpy as np
import pytest
from scipy.integrate import solve_ivp

import sweep
from sweep import Model


def result(analysis, model, values=None, **settings):
    return sweep.run(model, values or {}, analyses=[analysis], progress=False, **settings)[analysis].values


@pytest.mark.parametrize(
    ("model", "values", "settings", "published", "total"),
    [
        ("logistic", {"r": 4}, {"t_max": 10**5}, [np.log(2)], None),
        ("henon", {}, {"t_max": 10**6}, [0.41922, -1.62319], np.log(0.3)),
        ("lorenz", {}, {"t_max": 10**4}, [0.9056, 0, -14.5723], -41 / 3),
        ("lorenz", {}, {"t_max": 10**4, "dt": 0.002}, [0.9056, 0, -14.5723], -41 / 3),
    ],
)
def test_published_spectra(model, values, settings, published, total):
    found = result("spectrum", model, values, **settings)
    np.testing.assert_allclose(found, published, rtol=0.007, atol=1e-3)
    assert total is None or found.sum() == pytest.approx(total, rel=1e-5)


def test_the_spectrum_at_an_equilibrium_is_its_real_parts():
    rho = 5
    c = np.sqrt(8 / 3 * (rho - 1))
    expected = np.sort(np.linalg.eigvals([[-10, 10, 0], [1, -1, -c], [c, c, -8 / 3]]).real)[::-1]
    np.testing.assert_allclose(result("spectrum", "lorenz", {"rho": rho}), expected, rtol=1e-3)


def test_a_singular_map_and_a_lost_orbit():
    found = result("spectrum", "henon", {"a": [0.2, 3], "b": 0})
    assert found[0, 0] == pytest.approx(np.log(np.sqrt(1.8) - 1))
    assert found[0, 1] == -np.inf
    assert np.isnan(found[1]).all()


def test_the_orbit_of_a_map_is_its_last_iterates():
    path = sweep.simulate("henon", {}, t_max=500).trajectory.values
    np.testing.assert_array_equal(result("orbit", "henon", t_max=500, points=20), path[-20:])
    assert np.isnan(result("orbit", "logistic", {"r": 4.5})).all()


@pytest.mark.parametrize("dt", [None, 0.005])
def test_the_orbit_of_a_flow_is_its_last_maxima(dt):
    def rate(_, s):
        return -s[1] - s[2], s[0] + 0.2 * s[1], 0.2 + s[2] * (s[0] - 4)

    def falling(t, s):
        return rate(t, s)[0]

    falling.direction = -1
    exact = solve_ivp(rate, (0, 200), [1, 1, 0], "DOP853", events=falling, rtol=1e-12, atol=1e-12)
    equations = {"x": "-y - z", "y": "x + 0.2 * y", "z": "0.2 + z * (x - 4)"}
    model = Model("flow", equations, initial={"x": 1, "y": 1, "z": 0})
    found = result("orbit", model, t_max=200, points=7, dt=dt)
    np.testing.assert_allclose(found[:, 0], exact.y_events[0][-7:, 0], rtol=1e-6)


def test_a_settled_flow_shows_its_equilibrium():
    found = result("orbit", "rosenzweig_macarthur", {"K": [0.5, 5]})
    np.testing.assert_allclose(found[:, :, 0], np.tile([[0.5], [10 / 9]], 128), rtol=1e-6)
