"""The `mse` command. It turns errors meant for users into a short message and an exit status."""

import logging
import sys
from typing import Annotated

import typer

from mse.cli import annual, indexing, simulate, study
from mse.cli.options import option
from mse.errors import MseError
from mse.version import __version__

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)
for command in (
    simulate.run,
    simulate.condition,
    simulate.tune,
    annual.advise,
    annual.check,
    simulate.report,
    simulate.export,
    simulate.extract,
    study.init,
):
    app.command(cls=simulate.TuneCommand if command is simulate.tune else None)(command)
app.command("import")(study.import_assessment)
app.command("list")(study.catalogue)
app.add_typer(indexing.app, name="index")


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"mse {__version__}")
        raise typer.Exit


@app.callback()
def _about(
    version: Annotated[
        bool, option("Show the version.", None, "--version", callback=_show_version, is_eager=True)
    ] = False,
) -> None:
    """Management strategy evaluation for age-structured fisheries. Try: mse run omp-2010"""


class _ToStandardError(logging.Handler):
    """Looks the stream up each time, because a progress bar puts its own in place."""

    def emit(self, record: logging.LogRecord) -> None:
        print(record.getMessage(), file=sys.stderr)


def main(arguments: list[str] | None = None) -> None:
    log, handler = logging.getLogger("mse"), _ToStandardError()
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="replace")
    try:
        app(arguments, prog_name="mse")
    except (MseError, OSError) as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(getattr(error, "exit_status", 1))
    finally:
        log.removeHandler(handler)
