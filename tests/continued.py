"""For tests of curves and branches."""

import numpy as np

import sweep


def swept(model, side, analyses=("equilibria",), **ranges):
    values = {
        name: np.linspace(*own, side) if isinstance(own, tuple) else own for name, own in ranges.items()
    }
    return sweep.run(model, values, analyses=analyses, progress=False)


def each(found, name="curve", **wanted):
    paths = (path for _, path in found.groupby(name))
    return [path for path in paths if all((path[key] == value).all() for key, value in wanted.items())]


def where(found, **wanted):
    return found.isel(point=np.all([found[key].values == value for key, value in wanted.items()], axis=0))


def close(found, expected, tolerance=1e-8):
    np.testing.assert_allclose(found, np.broadcast_to(expected, np.shape(found)), atol=tolerance, rtol=0)


def ends(path):
    return sorted(path.end.values[[0, -1]])
