"""Whether a network's species are populations, which SBML has no way to say."""

from sweep.model.defaults import default_numbers
from sweep.model.definition import Model, system_of
from sweep_kernels.compiler.evaluate import evaluate
from sweep_kernels.symbolic.graph import any_of, node, where
from sweep_kernels.symbolic.system import kept_above


def cannot_go_negative(model: Model) -> bool:
    """By the form of its equations, at its defaults. Some files call a voltage a species, and those can."""
    system, numbers = system_of(model), default_numbers(model)
    if not all(numbers[state] >= 0 for state in model.states):
        return False
    leaves = any_of(~holds for holds in kept_above(system, (node(0.0),) * len(model.states)))
    parameters = {leaf: numbers[name] for leaf, name in zip(system.parameters, model.parameters, strict=True)}
    return not evaluate([where(leaves, 1.0, 0.0)], parameters, 1).item()
