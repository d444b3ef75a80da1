"""The `sweep` command. Each subcommand is the function `command` in the module of its name."""

import io
import logging
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module
from typing import Annotated, Any, NoReturn

import typer
from typer.core import TyperGroup

from sweep.errors import InputError
from sweep.store.failures import RunError
from sweep.urls import scrubbed
from sweep.version import __version__

_COMMANDS = ("run", "info", "atlas", "analyze", "simulate", "export", "models")


def main(argv: Sequence[str] | None = None) -> None:
    """Exits with 0 when done, 2 for bad input, and 1 for anything else."""
    arguments = list(sys.argv[1:] if argv is None else argv)
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A Greek name must not crash a report that goes to a pipe in a narrower encoding.
        sys.stdout.reconfigure(errors="backslashreplace")
    _announce_compiling()
    with warnings.catch_warnings():
        warnings.showwarning = _show_warning
        try:
            _application(arguments)(arguments, prog_name="sweep")
        except InputError as error:
            _fail(error, 2)
        except (RunError, OSError) as error:
            _fail(error, 1)
        except MemoryError as error:
            _fail(RunError(f"Out of memory. {error}"), 1)


class _Commands(TyperGroup):
    def invoke(self, ctx: Any) -> Any:
        """An error of usage quotes the arguments, and a URL among them may have a password."""
        try:
            return super().invoke(ctx)
        except Exception as error:
            if isinstance(message := vars(error).get("message"), str):
                vars(error)["message"] = scrubbed(message, "")
            raise


def _application(arguments: Sequence[str]) -> typer.Typer:
    app = typer.Typer(
        cls=_Commands,
        add_completion=False,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    app.callback()(_options)
    # Loading only the command that is asked for keeps the start quick.
    for name in arguments[:1] if arguments and arguments[0] in _COMMANDS else _COMMANDS:
        app.command(name)(import_module(f"{__name__}.{name}").command)
    return app


def _show_version(asked: bool) -> None:
    if asked:
        print(f"sweep {__version__}")
        raise typer.Exit


def _options(
    version: Annotated[
        bool, typer.Option("--version", help="Show the version.", callback=_show_version, is_eager=True)
    ] = False,
) -> None:
    """What does a dynamical model do across its parameters?"""


class _CompileNotice(logging.Handler):
    """Says once why nothing seems to be happening."""

    def emit(self, record: logging.LogRecord) -> None:
        self.setLevel(logging.CRITICAL)
        print("Compiling for this machine. That takes some seconds, and is kept.", file=sys.stderr)


def _announce_compiling() -> None:
    notice = _CompileNotice()
    for slow in ("sweep_kernels.fate", "sweep_kernels.equilibria"):
        logger = logging.getLogger(slow)
        logger.handlers, logger.propagate = [notice], False
        logger.setLevel(logging.INFO)


def _show_warning(message: Warning | str, *details: object, **more: object) -> None:
    print("Warning:", *str(message).split(), file=sys.stderr)


def _fail(error: Exception, status: int) -> NoReturn:
    print("Error:", error, *getattr(error, "__notes__", ()), file=sys.stderr)
    sys.exit(status)
