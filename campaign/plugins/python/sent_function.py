"""A Python function of the user's that travels as one packet of bytes, and is called in the process that needs it."""

import base64
import inspect
import json
import threading
from collections.abc import Callable, Mapping
from dataclasses import asdict
from functools import lru_cache
from multiprocessing.util import Finalize
from typing import Any

import numpy as np

from campaign.errors import suggest
from campaign.keys import plain
from campaign.plugins.code import Code, EstimatorError
from campaign.plugins.files import UserCode
from campaign.plugins.process.in_process import Surroundings
from campaign.plugins.python.importing import import_target
from campaign.plugins.registry import language_of, with_each_line_end
from campaign.plugins.watched import fingerprints, mark_of
from campaign.quantities import Floats

_ONE_AT_A_TIME = threading.RLock()
"""A call changes the working folder and the imported modules, which all threads share."""


def packed(user: UserCode) -> bytes:
    """Pack a user's function and its files into bytes, as JSON, to send to the workers.

    The bytes change with any edit, also of a file that is imported but not sent. Line ends do not affect them.
    """
    files = {name: with_each_line_end(name, content)[0] for name, content in user.files.items()}
    packet = {
        "code": asdict(user.code),
        "files": {name: base64.b64encode(content).decode() for name, content in files.items()},
        "watched": mark_of(fingerprints(user.watched)) if user.watched else "",
    }
    return json.dumps(packet, sort_keys=True).encode()


class SentFunction:
    """A user's Python function, unpacked from bytes and ready to call, with its files in a temporary folder."""

    def __init__(self, packet: bytes) -> None:
        """Unpack the bytes that `packed` made, and write the files. The function is imported at its first call."""
        parts = json.loads(packet)
        self._code = Code(**parts["code"])
        self._watched = parts["watched"]
        """The submitter's hash of the files that the function imports but that are not sent, or "" for none."""
        self._files = {name: base64.b64decode(text) for name, text in parts["files"].items()}
        self._surroundings = Surroundings(self._code, self._files, None)
        Finalize(self, self._surroundings.scratch.remove, exitpriority=0)  # unlike atexit, this also runs in a worker
        self._function: Callable[..., Any] | None = None

    def call(self, t: Floats, keys: Mapping[str, float]) -> object:
        """Call the user's function with the times `t` (s), and with `keys` as keyword arguments in any letter case.

        Raises EstimatorError if the function fails.
        """
        surroundings = self._surroundings.entered(has_loaded=lambda: self._function is not None)
        with _ONE_AT_A_TIME, surroundings, np.errstate(all="ignore"):
            self._function = self._function or self._load()
            return self._function(t, **_as_inputs(self._function, keys))

    def _load(self) -> Callable[..., Any]:
        """Import the user's function, after checking that the user's own packages here match the submitter's."""
        if self._watched:
            here = language_of(self._code).watched_here(self._code, self._files, [])
            if mark_of(fingerprints(here)) != self._watched:
                raise EstimatorError("a package that it imports is missing here, or differs from the submitted one")
        function: Callable[..., Any] = import_target(self._code)[0]
        return function


@lru_cache(maxsize=32)
def unpacked(packet: bytes) -> SentFunction:
    """Return the user's function that `packed` turned into these bytes, ready to call. The result is cached."""
    return SentFunction(packet)


def _as_inputs(function: Callable[..., Any], keys: Mapping[str, float]) -> dict[str, float]:
    """Rename each key to the function's parameter that it matches, whatever the letter case, to pass it as a keyword.

    Raises EstimatorError if a key has no parameter, or if a required parameter has no key.
    """
    inputs = list(inspect.signature(function).parameters.values())[1:]
    takes_any = any(parameter.kind is parameter.VAR_KEYWORD for parameter in inputs)
    by_key = {
        plain(parameter.name): parameter
        for parameter in inputs
        if parameter.kind not in (parameter.VAR_KEYWORD, parameter.VAR_POSITIONAL)
    }
    for key in keys:
        if key not in by_key and not takes_any:
            advice = suggest(key, by_key) if by_key else "add one, or leave the key out"
            raise EstimatorError(f"it has no input {key}; {advice}")
    for key, parameter in by_key.items():
        if key not in keys and parameter.default is parameter.empty:
            raise EstimatorError(
                f"its input {parameter.name} has no value; give the test a key, as in {parameter.name} = [1, 2]"
            )
    return {by_key[key].name if key in by_key else key: value for key, value in keys.items()}
