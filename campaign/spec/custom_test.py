"""Reading the table of a custom test: its function, and the keys that are its axes."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from campaign.errors import BadKeyError
from campaign.keys import axis_values, to_number
from campaign.plugins.python.language import PythonCallable, PythonFile, PythonModule
from campaign.plugins.python.sent_function import packed
from campaign.plugins.user_code import is_user_code, read_user_code
from campaign.signals.acquisition import ACQUISITION_AXES
from campaign.spec.estimator import digest
from campaign.spec.problems import Problems, about, key_fields, missing_key
from campaign.standard.custom import Custom
from campaign.standard.kind import INSTANT
from campaign.standard.metrics import METRICS

_PYTHON = (PythonFile.name, PythonModule.name, PythonCallable.name)
_OF_ESTIMATORS = ("estimator", "label", "algorithm", "window", "cycles", "sampling_rate", "look_ahead")
_OF_TRIALS = ("acquisition", "point", "trial", "traced_trial", "time", "status", "cpu_time", INSTANT)
_OF_THE_SPEC = ("test", "metric", "nominal_frequency", "reporting_rate", "phases", "trials", "seed")
TAKEN = {*_OF_ESTIMATORS, *_OF_TRIALS, *_OF_THE_SPEC, *ACQUISITION_AXES, *METRICS, *Custom.internal_keys} - {"load"}
"""Names that results already use, or that a user would take for a key of the campaign."""
_TAKEN_ENDS = ("_mean", "_search", "_trace", "_by_trial")


def read_custom(given: Mapping[str, Any], folder: Path, where: str, problems: Problems) -> Custom | None:
    """Build a custom test from its [[test]] table, without running the user's signal function.

    Each key that a custom test does not define becomes an axis. Returns None if a key is wrong, which is then noted in
    `problems` under the table's name, `where`.
    """
    if "signal" not in given:
        raise missing_key("signal", given)
    fixed_keys = {key: value for key, value in given.items() if key in key_fields(Custom)}
    axes = {key: _axis(key, value) for key, value in given.items() if key not in fixed_keys}
    signal = fixed_keys.pop("signal")
    files = fixed_keys.pop("files", [])
    if not isinstance(files, list | tuple):
        files = [files]
    with about("signal"):
        if not is_user_code(signal):
            raise ValueError(f'{signal!r:.60} names no function; write it as "swing.py:phasor"')
        if isinstance(signal, str) and signal.strip().endswith(".py"):
            signal = f"{signal.strip()}:phasor"
        user_code = read_user_code(signal, folder, [str(file) for file in files])
        if user_code.code.language not in _PYTHON:
            raise ValueError(f'{user_code.name} is not Python; give a Python function, as in "swing.py:phasor"')
    custom = problems.validate(Custom, fixed_keys | {"signal": user_code.name}, where)
    if not custom:
        return None
    if custom.exclusion and not custom.jumps:
        raise BadKeyError("exclusion", "it is the time about each jump that is not scored; give jumps too")
    packed_code = packed(user_code)
    axis_pairs = []
    whole_axes = []
    for axis, values in axes.items():
        axis_pairs.append((axis, tuple(map(float, values))))
        if all(type(value) is int for value in values):
            whole_axes.append(axis)
    filled_in = {"values": tuple(axis_pairs), "whole_axes": tuple(whole_axes), "signal_code": digest(packed_code)}
    return custom.model_copy(update=filled_in).with_table(packed_code)


def _axis(key: str, value: Any) -> list[float]:
    """Check the name of a custom test's axis, and return its values as a list of finite numbers. Integers stay so."""
    with about(key):
        if not key.isidentifier() or key.startswith("_") or key in TAKEN or key.endswith(_TAKEN_ENDS):
            raise ValueError("this name cannot be a custom test's axis; rename it, here and in the function")
        numbers = [item if type(item) is int else to_number(item) for item in axis_values(value)]
        if not all(map(math.isfinite, numbers)):
            raise ValueError("an axis takes finite numbers; give a large one in place of inf")
    return numbers
