"""The quick way to the interior equilibrium agrees with the list of all faces, on awkward communities."""

import numpy as np
import pytest
import xarray as xr

import sweep

SETS, SPECIES = 150, 7
EYE = np.eye(SPECIES)


def drawn(style, rng):
    growth, a = rng.normal(size=(SETS, SPECIES)), 0.4 * rng.normal(size=(SETS, SPECIES, SPECIES)) - EYE
    strength, scales = rng.uniform(0, 2, (SETS, 1, 1)), 10 ** rng.uniform(-5, 5, (SETS, SPECIES))
    chain = strength * np.eye(SPECIES, k=-1) + 1e-12 * np.eye(SPECIES, k=1) - EYE
    return {
        "dense": (growth, a),
        "sparse": (growth, a * ((rng.random(a.shape) < 0.4) + EYE > 0)),
        "whole numbers": (np.rint(growth), np.rint(2 * a)),
        "units": (growth, a * scales[:, None]),
        "time scales": (growth * scales, a * scales[..., None]),
        "all alike": (1 + 0 * growth, -EYE - strength * (1 - EYE)),
        "neutral": (growth, a - a.swapaxes(1, 2)),
        "a chain": (-chain.sum(axis=2), chain),
    }[style]


@pytest.mark.parametrize("kind", ["flow", "map"])
@pytest.mark.parametrize(
    "style", ["dense", "sparse", "whole numbers", "units", "time scales", "all alike", "neutral", "a chain"]
)
def test_it_is_the_last_face_whatever_the_batch(kind, style):
    growth, interactions = drawn(style, np.random.default_rng(0))
    model = sweep.lotka_volterra(growth[0], interactions[0], kind)
    columns = np.vstack([growth.T, interactions.reshape(SETS, -1).T])
    values = {
        name: xr.DataArray(own, dims="set") for name, own in zip(model.parameters, columns, strict=True)
    }
    options = {"analyses": ["equilibria"], "progress": False}
    every = sweep.run(model, values, **options).isel(equilibrium=[-1])
    one = sweep.run(model, values, faces="interior", **options)
    assert one[["stability", "feasible"]].equals(every[["stability", "feasible"]])
    np.testing.assert_allclose(one.equilibrium_state, every.equilibrium_state, rtol=1e-9)
    np.testing.assert_allclose(one.leading, every.leading, rtol=1e-6)
    few = sweep.run(model, {name: own[::-7] for name, own in values.items()}, faces="interior", **options)
    assert few.leading.values.tobytes() == one.leading.values[::-7].tobytes()
