"""`sweep models`: list the built-in models, or print one as a model file."""

from typing import Annotated

import typer

from sweep.cli.terminal import show
from sweep.model.loading import builtin_files, load_model, load_with_titles
from sweep.model.printing import as_toml


def command(
    name: Annotated[
        str | None, typer.Argument(metavar="NAME", help="A built-in model, or a .toml, .xml or .ode file.")
    ] = None,
) -> None:
    """List the built-in models, or print one to copy and edit."""
    builtin = builtin_files()
    if name is None:
        width = max(map(len, builtin))
        models = map(load_model, builtin)
        show(f"{model.name:{width}}  {model.kind:4}  {model.description}" for model in models)
    elif name in builtin:
        # As it is, since its comments say where the defaults come from.
        show(builtin[name].read_text(encoding="utf-8").splitlines())
    else:
        model, titles = load_with_titles(name)
        show([as_toml(model, titles=titles)])
