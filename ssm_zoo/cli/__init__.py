"""The `ssm-zoo` command. Its modules import JAX and pandas only once a command runs."""

import atexit
import gc
import io
import sys
import warnings
from collections.abc import Sequence
from contextlib import suppress
from typing import Annotated, Any

import typer

from ssm_zoo import __version__
from ssm_zoo._runtime import process
from ssm_zoo.cli.analysis.backtest import backtest
from ssm_zoo.cli.analysis.forecast import forecast
from ssm_zoo.cli.analysis.impact import impact
from ssm_zoo.cli.detect import detect
from ssm_zoo.cli.fit import fit
from ssm_zoo.cli.inspect import inspect
from ssm_zoo.cli.models import models
from ssm_zoo.cli.monitor import monitor
from ssm_zoo.cli.run import run
from ssm_zoo.cli.segment import segment
from ssm_zoo.cli.streams import checked_output, drop_unwritten

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"ssm-zoo {__version__}")
        raise typer.Exit


@app.callback()
def _about(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """What happened in this series, and how sure are we?"""


app.command()(detect)
app.command()(monitor)
app.command()(forecast)
app.command()(backtest)
app.command()(impact)
app.command()(fit)
app.command()(inspect)
app.command()(models)
app.command()(run)
app.command()(segment)


def main(arguments: Sequence[str] | None = None) -> None:
    """Results go to standard output and all else to standard error. Bad input exits with 2."""
    from ssm_zoo.cli.output import note

    def show(message: Warning | str, *_details: Any, **_more: Any) -> None:
        note(f"warning: {message}")

    process.is_command = arguments is None
    # Importing JAX makes objects by the hundred thousand. Scanning them for cycles again and again,
    # and once more at exit, took a sixth of a short run.
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)
    if isinstance(sys.stdout, io.TextIOWrapper):
        # An accent in a name must not cost a long run its table on an ASCII terminal.
        sys.stdout.reconfigure(errors="backslashreplace")
    with warnings.catch_warnings():
        warnings.showwarning = show
        try:
            with checked_output():
                app(args=arguments, prog_name="ssm-zoo")
        except BrokenPipeError:
            sys.exit(1)  # The reader has what it wanted, as `head` does. Typer ends so too.
        except (ValueError, OSError, MemoryError) as error:
            with suppress(OSError):
                note(f"error: {_explained(error)}")
            sys.exit(2)
        finally:
            drop_unwritten()


def _explained(error: Exception) -> str:
    if isinstance(error, MemoryError):
        return f"There is not enough memory for this input and these options. {error}".strip()
    if isinstance(error, OSError) and error.filename and error.strerror:
        return f"{error.filename}: {error.strerror}."
    return str(error)
