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
