"""Whether a model's form shows its states to be populations, where its file has no way to say so."""

from sweep.model.defaults import default_numbers
from sweep.model.definition import Model, system_of
from sweep_kernels.compiler.evaluate import evaluate
from sweep_kernels.symbolic.graph import Vector, any_of, node, where
from sweep_kernels.symbolic.system import System, kept_above, per_system


@per_system
def sign_conditions(system: System) -> Vector:
    """Masks in the parameters and the initial values. Where all hold, no state can go below zero."""
    floors = (node(0.0),) * len(system.states)
    return (*(state >= 0.0 for state in system.states), *kept_above(system, floors))


def cannot_go_negative(model: Model) -> bool:
    """At its defaults. Some files call a voltage a species, and those can."""
    system, numbers = system_of(model), default_numbers(model)
    fails = any_of(~holds for holds in sign_conditions(system))
    values = {leaf: numbers[str(leaf.data)] for leaf in (*system.states, *system.parameters)}
    return not evaluate([where(fails, 1.0, 0.0)], values, 1).item()
