"""Test functions: real numbers that change sign where a matrix's eigenvalues cross the edge of stability."""

import numpy as np

from sweep.boundaries.continuation.points import Family, Points, Test
from sweep.boundaries.evaluations import Spectra
from sweep_kernels.bundles import Mask
from sweep_kernels.compiler.jit import Floats, Ints
from sweep_kernels.solving.slow_modes import refined_spectra
from sweep_kernels.solving.stacks import spectra

# Two factors vanish together at a special point, and a third keeps a conjugate pair whole.
_FACTORS_KEPT = 3
# Beside a multiplier this large, the others are rounding.
_SWAMPING = 1e9
# Of its frequency: how far the error of a solution can move a neutral pair.
_AT_A_CENTRE = 1e-8
# Of the bound on an eigenvalue's rounding, which has a wide margin.
_USUAL_ROUNDING = 1e-3


def eigenvalues_of(matrix: Floats, discrete: bool) -> Spectra:
    """By (eigenvalue, point)."""
    if len(matrix) == 1:
        return np.asarray(matrix[0], complex).copy()
    stack = matrix.transpose(2, 0, 1)
    return np.transpose(spectra(stack) if discrete else refined_spectra(stack))


def factors(values: Spectra, test: int, discrete: bool) -> Spectra:
    """One of these is zero where the test holds."""
    if test == Test.PAIR:
        a, b = (values[places] for places in np.triu_indices(len(values), 1))
        return np.asarray(a * b - 1 if discrete else a + b)
    return values + 1 if test == Test.FLIP else values - float(discrete)


def signed(own: Spectra) -> Floats:
    """With the sign of their product, which might itself overflow."""
    sizes = np.abs(own)
    sign = np.sign(np.where(sizes == 0, 1.0, own / sizes).prod(axis=0).real)
    return np.asarray(sign * np.sort(sizes, axis=0)[:_FACTORS_KEPT].prod(axis=0))


def test_values(matrix: Floats, tests: Ints, discrete: bool) -> Floats:
    values, found = eigenvalues_of(matrix, discrete), np.empty(len(tests))
    for test in np.unique(tests):
        found[tests == test] = signed(factors(values[:, tests == test], test, discrete))
    return found


def critical_first(values: Spectra, test: int, discrete: bool) -> tuple[Spectra, Spectra]:
    """Those for which the test holds, and the others."""
    if test == Test.NONE:
        return values[:0], values
    if test == Test.SEVERAL:
        return values, values[:0]
    sizes, places = np.abs(factors(values, test, discrete)), np.arange(len(values))[:, None]
    if test == Test.PAIR:
        nearest = np.nan_to_num(sizes, nan=np.inf).argmin(axis=0)
        first, second = (own[nearest] for own in np.triu_indices(len(values), 1))
        order = np.argsort((places != first) & (places != second), axis=0, kind="stable")
        values = np.take_along_axis(values, order, 0)
        return values[:2], values[2:]
    values = np.take_along_axis(values, np.argsort(sizes, axis=0), 0)
    # Rounding splits a double eigenvalue by its square root, but leaves the sum of the two alone.
    values[1:2] += factors(values[:1], test, discrete)
    return values[:1], values[1:]


def further_tests(family: Family, points: Points, tests: Ints, blunt: bool = True) -> Floats:
    """By (test, point): STEADY, FLIP and PAIR, of the eigenvalues that are not critical. 0 within noise.

    They are NaN beside a multiplier that swamps them.

    They are `blunt` enough not to flicker at a centre, unless a zero is being located.
    """
    values, found = eigenvalues_of(points.matrix, family.discrete), np.zeros((3, len(tests)))
    for test in np.unique(tests):
        own = values[:, tests == test]
        others = critical_first(own, test, family.discrete)[1]
        noise = family.rounding(points, tests == test, own, others)
        noise = noise * (1.0 if blunt else 0.0 if family.discrete else _USUAL_ROUNDING)
        swamped = family.discrete & (np.abs(own).max(axis=0) > _SWAMPING)
        for further in (Test.STEADY, Test.PAIR, *[Test.FLIP] * family.discrete):
            parts, blur = factors(others, further, family.discrete), np.zeros(())
            if blunt and further == Test.PAIR:
                blur = _AT_A_CENTRE * np.abs(others.imag)[np.array(np.triu_indices(len(others), 1))].max(
                    axis=0
                )
            is_noise = (np.abs(parts) <= noise + blur).any(axis=0)
            found[further - 1, tests == test] = np.where(
                swamped & (further != Test.STEADY), np.nan, np.where(is_noise, 0.0, signed(parts))
            )
    return found


def turning(pair: Spectra) -> Floats:
    """Positive for a complex pair, and negative for a real one."""
    return np.asarray(-((pair[0] - pair[1]) ** 2).real)


def turning_on_curve(family: Family, points: Points) -> Floats:
    """Of the critical pair, or 1. Past its zero the test holds for a saddle, which is no bifurcation."""
    found, paired = np.ones(points.size), points.setting.test == Test.PAIR
    if paired.any():
        values = eigenvalues_of(points.matrix[..., paired], family.discrete)
        found[paired] = turning(critical_first(values, Test.PAIR, family.discrete)[0])
    return found


def cosine_on_curve(points: Points) -> Floats:
    """Of the angle by which a critical pair of multipliers turns, or NaN."""
    found, paired = np.full(points.size, np.nan), points.setting.test == Test.PAIR
    if paired.any():
        pair = critical_first(eigenvalues_of(points.matrix[..., paired], True), Test.PAIR, True)[0]
        found[paired] = pair.real.mean(axis=0)
    return found


def margins(family: Family, points: Points, blunt: bool) -> Floats:
    """How far each eigenvalue is on the unstable side, the furthest first. If `blunt`, 0 within its error."""
    values = eigenvalues_of(points.matrix, family.discrete)
    found = np.tanh(np.log(np.abs(values))) if family.discrete else values.real
    if blunt:
        noise = family.rounding(points, np.ones(points.size, bool), values, values)
        off = np.abs(values) - 1 if family.discrete else values.real
        found = np.where(np.abs(off) > noise + _AT_A_CENTRE * np.abs(values.imag), found, 0.0)
    return np.asarray(-np.sort(-found, axis=0))


def others_attract(family: Family, points: Points, tests: Ints) -> Mask:
    """Whether every eigenvalue that is not critical is stable."""
    return np.asarray(_leading_other(family, points, tests, 1.0) < 0)


def others_repel(family: Family, points: Points, tests: Ints) -> Mask:
    """Whether one of them is unstable, beyond its error."""
    return np.asarray(_leading_other(family, points, tests, -1.0) > 0)


def _leading_other(family: Family, points: Points, tests: Ints, errors: float) -> Floats:
    """The largest margin, with so many `errors` added."""
    values, found = eigenvalues_of(points.matrix, family.discrete), np.zeros(len(tests))
    for test in np.unique(tests):
        own = values[:, tests == test]
        others = critical_first(own, test, family.discrete)[1]
        margins = np.abs(others) - 1 if family.discrete else others.real
        noise = family.rounding(points, tests == test, own, others) + _AT_A_CENTRE * np.abs(others.imag)
        found[tests == test] = (margins + errors * noise).max(axis=0, initial=-np.inf)
    return found


def on_the_face(family: Family, points: Points, wanted: bool = True) -> Floats:
    """The matrix of the species that are present, or else absent. The others are made to decay."""
    hidden = points.setting.held == wanted
    decay = 0.0 if family.discrete else -np.abs(points.matrix).sum(axis=(0, 1)) - (not wanted)
    kept = np.where(hidden[:, None] | hidden, 0.0, points.matrix)
    return np.asarray(kept + np.eye(len(hidden))[:, :, None] * hidden * decay)


def critical_vectors(matrix: Floats, test: Ints, discrete: bool) -> tuple[Spectra, Spectra, Spectra]:
    """An eigenvalue for which the test holds, and its right and left vectors, whose product is 1."""
    stack = np.where(np.isfinite(matrix), matrix, 0.0).transpose(2, 0, 1)
    values, columns = np.linalg.eig(stack)
    sides, rows = np.linalg.eig(stack.transpose(0, 2, 1))
    margins = np.abs(np.abs(values) - 1 if discrete else values.real)
    gaps = np.where(test[:, None] == Test.FLIP, np.abs(values + 1), np.abs(values - float(discrete)))
    gaps = np.where(test[:, None] == Test.PAIR, np.where(values.imag > 0, margins, np.inf), gaps)
    each, chosen = np.arange(len(stack)), gaps.argmin(axis=1)
    value, right = values[each, chosen], columns[each, :, chosen].T
    left = rows[each, :, np.abs(sides - value[:, None]).argmin(axis=1)].T
    return value + 0j, right + 0j, left / (left * right).sum(axis=0) + 0j
