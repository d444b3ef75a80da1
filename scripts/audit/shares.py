"""Shares of a whole, which get as near to 1 as others get to 0."""

from collections.abc import Callable

import numpy as np

from audit.cases import Case, Draw, Labels, Mask, Values
from sweep import Regime


def reversing_selection(draw: Draw) -> Case:
    """Selection swings by up to 200 e-folds. Its mean alone decides which type is lost, if either is."""
    lead, crowding = draw.either_side_of_one(0.05, 3) * np.sign(draw.normal()), draw.decades(0.1, 2)
    values = {"m": lead * crowding, "b": crowding, "a": draw.decades(1, 100), "x": draw.between(0.01, 0.99)}
    selection = "(m - b*x + a*sin(t))"
    equations = {"x": f"x*y*{selection}", "y": f"-x*y*{selection}"}

    def is_right(found: Labels) -> Mask:
        fixed = found.at_rest({"x": 1.0 * (lead > 0), "y": 1.0 * (lead < 0)}, dict.fromkeys("xy", 1))
        return np.where((lead > 0) & (lead < 1), found.loops_once(), fixed)

    return Case(equations, values | {"y": 1 - values["x"]}, is_right, total=("x", "y"))


def alternating_generations(draw: Draw) -> Case:
    """A haploid allele, favoured and disfavoured in turn. The product of its fitnesses decides."""
    swing, net = draw.decades(0.1, 8), draw.decades(0.02, 0.5) * np.sign(draw.normal())
    definitions = {"w": "exp(net + (swing if mod(t, 20) < 10 else -swing))"}
    equations = {"p": "p*w/(p*w + q)", "q": "q/(p*w + q)"}
    values = {"swing": swing, "net": net, "p": draw.between(0.01, 0.99)}

    def is_right(found: Labels) -> Mask:
        return found.at_rest({"p": 1.0 * (net > 0), "q": 1.0 * (net < 0)}, dict.fromkeys("pq", 1))

    values["q"] = 1 - values["p"]
    return Case(equations, values, is_right, kind="map", definitions=definitions, total=("p", "q"))


def _replicator(draw: Draw, fitness: list[str], values: Values, is_right: Callable[[Labels], Mask]) -> Case:
    names = [f"x{i}" for i in range(len(fitness))]
    definitions = {f"f{i}": text for i, text in enumerate(fitness)}
    mean = " + ".join(f"{name}*({text})" for name, text in zip(names, fitness, strict=True))
    equations = {name: f"{name}*(f{i} - mean)" for i, name in enumerate(names)}
    starts = dict(zip(names, draw.rng.dirichlet(np.ones(len(names)), draw.size).T, strict=True))
    return Case(
        equations, {**values, **starts}, is_right, definitions=definitions | {"mean": mean}, total=names
    )


def stable_game(draw: Draw) -> Case:
    """With a negative definite payoff matrix, the Nash equilibrium attracts every interior start.

    See Hofbauer and Sigmund, *Evolutionary Games and Population Dynamics*.
    """
    n = draw.count(3, 5)
    absent = draw.rng.random((n, draw.size)) < 0.3
    absent[draw.rng.integers(n, size=draw.size), np.arange(draw.size)] = False
    weights = np.where(absent, 0.0, draw.rng.uniform(0.1, 1, (n, draw.size)))
    nash, cyclic = weights / weights.sum(axis=0), draw.rng.normal(size=(n, n, draw.size))
    payoff = 2 * (cyclic - cyclic.swapaxes(0, 1)) - np.eye(n)[..., None] * draw.decades(0.3, 3)
    base = -np.einsum("ijs,js->is", payoff, nash) - absent * draw.decades(0.1, 3)
    values = {f"a{i}{j}": payoff[i, j] for i in range(n) for j in range(n)} | {
        f"b{i}": base[i] for i in range(n)
    }
    fitness = [" + ".join([f"b{i}", *(f"a{i}{j}*x{j}" for j in range(n))]) for i in range(n)]
    truth = {f"x{i}": nash[i] for i in range(n)}
    return _replicator(draw, fitness, values, lambda found: found.at_rest(truth, dict.fromkeys(truth, 1)))


def rock_paper_scissors(draw: Draw) -> Case:
    """The centre attracts if a win gains more than a loss costs, and otherwise the boundary does."""
    win = draw.decades(0.3, 3)
    loss = win * np.where(draw.normal() < 0, draw.between(0.1, 0.9), draw.between(1.1, 4))
    fitness = [f"win*x{(i + 2) % 3} - loss*x{(i + 1) % 3}" for i in range(3)]

    def is_right(found: Labels) -> Mask:
        centre = found.at_rest({f"x{i}": 1 / 3 for i in range(3)})
        return np.where(loss < win, centre, found.among(Regime.HETEROCLINIC))

    return _replicator(draw, fitness, {"win": win, "loss": loss}, is_right)


FAMILIES = (reversing_selection, alternating_generations, stable_game, rock_paper_scissors)
