"""Short ways to type a model and run it."""

import sweep


def flow(equations, start, parameters=None, **fields):
    return sweep.Model(
        "flow", equations, parameters or {}, dict(zip(equations, start, strict=True)), **fields
    )


def discrete(equations, start, parameters=None, **fields):
    return sweep.Model("map", equations, parameters or {}, dict(zip(equations, start, strict=True)), **fields)


def run(model, values=None, analysis="fate", **settings):
    return sweep.run(model, values or {}, analyses=[analysis], progress=False, **settings)


def sir(**fields):
    equations = {"S": "-beta*S*I", "I": "beta*S*I - gamma*I", "R": "gamma*I"}
    return flow(equations, (0.999, 0.001, 0), {"beta": 0.3, "gamma": 0.1}, nonnegative=True, **fields)
