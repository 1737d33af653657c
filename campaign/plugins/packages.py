"""Algorithms that installed packages offer through an entry point, beside the built-in ones."""

from collections.abc import Iterable
from functools import cache
from importlib.metadata import EntryPoint, entry_points
from importlib.util import find_spec
from pathlib import Path

from campaign.errors import BadKeyError, suggest
from campaign.estimators.interface import Algorithm
from campaign.estimators.registry import BUILT_IN
from campaign.plugins.python.algorithm_classes import is_algorithm_class
from campaign.plugins.python.importing import package_files
from campaign.plugins.python.imports import imported_from_elsewhere

ENTRY_POINT_GROUP = "campaign.estimators"
OWN = "own_"
"""The prefix for the name of a user's algorithm if a built-in method has that name too. The two must be told apart,
because the worst-case search examines built-in methods less closely."""
_BUILT_IN_LATER = ("kalman", "sogi_pll")
"""Built-in methods that an earlier release lacked, so that a package may already offer an algorithm of that name."""


@cache
def installed() -> dict[str, EntryPoint]:
    """Return the entry points of other packages' algorithms, by name."""
    entries = entry_points(group=ENTRY_POINT_GROUP)
    by_name = {}
    for entry in entries:
        name = OWN + entry.name if entry.name in _BUILT_IN_LATER else entry.name
        if name not in BUILT_IN:
            by_name[name] = entry
    return by_name


def find_algorithm(name: str) -> type[Algorithm]:
    """Return the class of the built-in or installed algorithm that has this name. Raises BadKeyError if none loads."""
    if name in BUILT_IN:
        return BUILT_IN[name]
    if name not in installed():
        way_out = suggest(name, [*BUILT_IN, *installed()])
        raise BadKeyError("algorithm", f'unknown algorithm {name!r}; {way_out} (your own: "my_pmu.py:estimate")')
    try:
        algorithm = installed()[name].load()
    except Exception as error:
        raise BadKeyError("algorithm", f"{installed()[name].value} does not load: {error!r}") from error
    if not is_algorithm_class(algorithm):
        raise BadKeyError("algorithm", f"{installed()[name].value} must be a subclass of campaign.Algorithm")
    return algorithm


def package_sources(name: str, own: Iterable[Path] = ()) -> dict[Path, bytes]:
    """Read the source of an installed algorithm's package, and of the user's own packages that it imports.

    `name` is the algorithm's name. `own` has the paths of files that another machine has found to be the user's own, so
    that their packages count here too.
    """
    if name not in installed():
        return {}
    package = find_spec(installed()[name].module.partition(".")[0])
    if not package:
        return {}
    imported = imported_from_elsewhere({}, package.name, own)
    sources = {path: path.read_bytes() for path in package_files(package, (".py",))}
    return sources | {path: content for path, content in imported.items() if path.suffix == ".py"}
