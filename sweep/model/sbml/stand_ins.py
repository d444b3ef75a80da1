"""Functions that stand in for what a level of SBML lacks.

COPASI, libsbml and Antimony write `rateOf` and random draws as functions. An annotation says which is meant,
and the body is only NaN or the distribution's mean. Their `max` and `min` have the right body.
"""

import math

from sweep.files.decoding import shown
from sweep.model.sbml.contents import Annotation, Function, Math

_DERIVATIVE = "en.wikipedia.org/wiki/Derivative"
_RANDOM_MEND = "Put a parameter in its place, and draw that from a distribution with sample."
_UNKNOWN_MEND = "Give it a formula. For rateOf, save the model as level 3 version 2."


def as_meant(name: str, function: Function, annotation: Annotation | None) -> Function:
    arguments, body, _ = function
    if annotation and annotation.definition.endswith(_DERIVATIVE) and len(arguments) == 1:
        return Function(arguments, Math("rate_of", (Math("name", name=arguments[0]),)))
    if annotation and "distribution" in f"{annotation.element} {annotation.definition}":
        return function._replace(feature=(f"a random draw ({shown(name)})", _RANDOM_MEND))
    # Some tools drop annotations, which leaves only the NaN.
    if annotation or (arguments and math.isnan(body.value)):
        return function._replace(
            feature=(f"a function that is only a placeholder ({shown(name)})", _UNKNOWN_MEND)
        )
    return function
