"""`eigenvalues`: the whole spectrum of the Jacobian at each equilibrium."""

from sweep.analyses.declaration import Analysis, Batch, Results, Schema, Variable
from sweep.analyses.listing import equilibrium_schema, mode_coordinate, sorted_spectrum
from sweep.model import Model
from sweep.model.equilibria import list_equilibria
from sweep.settings import Settings


def declare(model: Model, settings: Settings) -> Schema:
    variable = Variable("eigenvalues", "eigenvalues of the Jacobian", ("equilibrium", "mode"), "complex128")
    return equilibrium_schema(model, settings, "eigenvalues", (variable,), mode_coordinate(model))


def compute(model: Model, settings: Settings, batch: Batch) -> Results:
    listing = list_equilibria(
        model, batch.inputs, batch.cancel, eigenvalues=True, only_interior=bool(settings.faces)
    )
    return {"eigenvalues": sorted_spectrum(model, listing)}


ANALYSIS = Analysis(declare, compute, ("faces",))
