"""Turning what a user's Python or C code has raised into an error for the user to read."""

import os
import traceback
from pathlib import Path

from campaign.plugins.code import Details, EstimatorError, sizes_in

_LONGEST_MESSAGE = 2000


def as_estimator_error(error: BaseException, *, has_loaded: bool) -> EstimatorError:
    """Describe an exception. `has_loaded` is false if it came while the code was being loaded."""
    return EstimatorError(_explain(error), "error" if has_loaded else "load", _details(error, has_loaded=has_loaded))


def _explain(error: BaseException) -> str:
    """Format an error with the user's own stack frames, and a hint if one applies."""
    if isinstance(error, EstimatorError):
        return str(error)
    report = traceback.TracebackException.from_exception(error)
    own = (str(Path(__file__).parents[1]), "<frozen ", str(Path(os.__file__).with_name("importlib")))
    frames = [frame for frame in report.stack if not frame.filename.startswith(own)]
    notes, report.__notes__ = getattr(error, "__notes__", []), None
    *where, what = report.format_exception_only()
    if len(what) > _LONGEST_MESSAGE:
        what = f"{what[:_LONGEST_MESSAGE]}...\n"
    outermost, deeper = frames[:3], frames[3:]
    lines = [what, *traceback.format_list(outermost + deeper[-3:]), *where, *notes]
    if isinstance(error, FileNotFoundError):
        lines.append('Data files are sent to the workers only if the spec lists them: files = ["name"].')
    if isinstance(error, ModuleNotFoundError):
        lines.append(
            "Only modules beside the file are sent to the workers. Install any other, or put it on PYTHONPATH."
        )
    return "".join(lines).rstrip()


def _details(error: BaseException, *, has_loaded: bool) -> Details:
    if isinstance(error, EstimatorError):
        return error.details
    if not has_loaded:
        return Details("source")
    message = "".join(traceback.format_exception_only(error))
    return Details("indexing" if isinstance(error, IndexError | TypeError) else "", sizes_in(message))
