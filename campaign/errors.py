"""Errors that a user can act on. The command line prints them without a traceback."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from difflib import get_close_matches

Say = Callable[[str], None]
"""A function that shows the user a message."""

_is_command = ContextVar("is_command", default=False)


class CampaignError(Exception):
    """A problem that the user can mend. Its message names the cause and says how to fix it.

    The public functions raise it for a spec, file or argument that cannot be used, and for a run that cannot go on.

    Attributes
    ----------
    exit_status : int
        The status with which the command line ends for this error: 2 for bad input, and 3 for failed work.

    Examples
    --------
    >>> import campaign
    >>> try:
    ...     campaign.load_spec({"sampling_rate": 800, "estimator": {"algorithm": "dft", "cycels": 2}})
    ... except campaign.CampaignError as error:
    ...     print("did you mean cycles?" in str(error))
    True
    """

    exit_status = 2


class InputError(CampaignError):
    """A spec, file or option that cannot be used."""


class WorkError(CampaignError):
    """A run or a store that cannot go on: a lost cluster, a full disk, a damaged file."""

    exit_status = 3


class BadKeyError(InputError):
    """A key whose value conflicts with other settings. The spec reader adds the file and the table."""

    def __init__(self, key: str, problem: str) -> None:
        super().__init__(key, problem)

    def __str__(self) -> str:
        return ": ".join(self.args)


def suggest(word: str, known: Iterable[str]) -> str:
    """Build the hint for an unknown name: its nearest match, or else all the choices."""
    choices = list(known)
    if close := get_close_matches(word, choices, n=1):
        return f"did you mean {close[0]}?"
    return f"choose from {', '.join(choices)}" if choices else "there are none to choose from"


@contextmanager
def naming_flags() -> Iterator[None]:
    """Within this block, make messages name the command line's flags, such as --out, and not Python's arguments."""
    token = _is_command.set(True)
    try:
        yield
    finally:
        _is_command.reset(token)


def option(argument: str, value: object = None) -> str:
    """Write an option for a message, as the caller would: a flag of the command, or else an argument in Python.

    option("out")            --out        `out`
    option("refresh", True)  --refresh    refresh=True
    option("x", "time")      --x time     x='time'
    """
    if not _is_command.get():
        return f"`{argument}`" if value is None else f"{argument}={value!r}"
    flag = "--" + argument.rstrip("_").replace("_", "-")
    return flag if value is None or value is True else f"{flag} {value}"
