"""The entry point of the `campaign` command line, which joins the commands and reports their errors."""

import atexit
import gc
import logging
import sys
from difflib import get_close_matches
from pathlib import PurePath
from typing import Annotated, Any

import typer
from typer import Option
from typer.core import TyperGroup

from campaign import __version__
from campaign.cli.commands import campaigns, devices, results
from campaign.cli.options import expand_home, overridden_options, quoted
from campaign.cluster.interrupts import handle_stop_signals, outliving_terminal
from campaign.errors import CampaignError, naming_flags

_SYNONYMS = {
    "submit": ("run", "start", "launch", "execute", "exec", "go", "resume", "continue", "extend", "simulate", "test"),
    "init": ("new", "create", "setup", "template", "example", "demo"),
    "list": ("ls", "algorithms", "estimators", "tests", "windows", "keys"),
    "check": ("validate", "verify", "lint", "diagnose", "doctor"),
    "merge": ("join", "combine", "gather"),
    "status": ("progress", "info", "watch", "monitor"),
    "report": ("show", "results", "summary", "summarize", "summarise", "table", "tables", "print"),
    "plot": ("plots", "graph", "chart", "draw"),
    "dashboard": ("figures", "html", "page", "view", "open", "serve"),
    "replay": ("worst", "reproduce", "waveform"),
    "--help": ("help",),
    "--version": ("version",),
}
_COMMAND_FOR_SUFFIX = {".toml": "submit", ".zarr": "report"}

_OBJECTS_BETWEEN_COLLECTIONS = 100_000
"""With Python's default of 700, a short command spends a tenth of its time in garbage collection."""


def _suggestion(word: str, commands: list[str]) -> str | None:
    """Guess the command meant by an unknown word: a synonym, a spec's or store's name, or a typo. Else None."""
    for command, synonyms in _SYNONYMS.items():
        if word.lower() in synonyms:
            return command
    if suffix_command := _COMMAND_FOR_SUFFIX.get(PurePath(word).suffix.lower()):
        return f"{suffix_command} {quoted(word)}"
    close_matches = get_close_matches(word.lower(), commands, n=1)
    return close_matches[0] if close_matches else None


class CommandGroup(TyperGroup):
    """The group of all `campaign` commands. It suggests one for an unknown word, and prints errors with no traceback.

    Each method's `ctx` is typed Any, because its class varies with Typer's version.
    """

    def resolve_command(self, ctx: Any, args: list[str]) -> Any:
        """Find the command that the first argument names, or suggest one. Warn of options that are given twice."""
        word = args[0]
        if word not in self.commands and (suggestion := _suggestion(word, list(self.commands))):
            ctx.fail(f"No such command {word!r}. Did you mean: campaign {suggestion}")
        if word in self.commands:
            for warning in overridden_options(self.commands[word].params, args[1:]):
                typer.echo(f"Warning: {warning}", err=True)
        return super().resolve_command(ctx, args)

    def invoke(self, ctx: Any) -> Any:
        """Run the command, and turn an expected error or Ctrl-C into a short message and an exit status."""
        try:
            with naming_flags():
                return super().invoke(ctx)
        except CampaignError as error:
            typer.echo(f"Error: {error}", err=True)
            raise typer.Exit(error.exit_status) from None
        except KeyboardInterrupt:
            typer.echo("Interrupted.", err=True)
            raise typer.Exit(130) from None  # the shell's usual status after Ctrl-C


app = typer.Typer(
    cls=CommandGroup,
    help="Monte Carlo compliance campaigns for synchrophasor (PMU) algorithms. Begin with: campaign init",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
app.add_typer(campaigns.app)
app.add_typer(results.app)
app.add_typer(devices.app)


def _show_version(asked: bool) -> None:
    """If --version was given, print the version and exit."""
    if asked:
        typer.echo(f"pmu-campaign {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None: ...


def main() -> None:
    """Run the `campaign` command line, after setting up garbage collection, stop signals and the output streams."""
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)  # skips the garbage collection at exit
    sys.stdout, sys.stderr = outliving_terminal(sys.stdout), outliving_terminal(sys.stderr)
    handle_stop_signals()
    logging.disable()  # includes Dask's messages at shutdown
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")  # escapes what the terminal cannot show
    app(expand_home(sys.argv[1:]), prog_name="campaign")
