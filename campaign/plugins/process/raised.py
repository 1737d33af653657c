"""Turning what a user's Python or C code has raised into an error for the user to read."""

import os
import traceback
from pathlib import Path

from campaign.plugins.code import Details, EstimatorError, sizes_in

_LONGEST_MESSAGE = 2000


def as_estimator_error(error: BaseException, *, has_loaded: bool) -> EstimatorError:
    """Convert an exception from a user's code to an EstimatorError, whose message shows the user's own stack frames.

    `has_loaded` is false if the exception came while the code was being loaded.
    """
    return EstimatorError(_explain(error), "error" if has_loaded else "load", _details(error, has_loaded=has_loaded))


def _explain(error: BaseException) -> str:
    """Format an error with the user's own stack frames, and a hint if one applies."""
    if isinstance(error, EstimatorError):
        return str(error)
    report = traceback.TracebackException.from_exception(error)
    runners_paths = (str(Path(__file__).parents[1]), "<frozen ", str(Path(os.__file__).with_name("importlib")))
    frames = [frame for frame in report.stack if not frame.filename.startswith(runners_paths)]
    notes = getattr(error, "__notes__", [])
    report.__notes__ = None  # they go after the frames
    *syntax_error_place, summary = report.format_exception_only()
    if len(summary) > _LONGEST_MESSAGE:
        summary = f"{summary[:_LONGEST_MESSAGE]}...\n"
    outermost, deeper = frames[:3], frames[3:]
    lines = [summary, *traceback.format_list(outermost + deeper[-3:]), *syntax_error_place, *notes]
    if isinstance(error, FileNotFoundError):
        lines.append('Data files are sent to the workers only if the spec lists them: files = ["name"].')
    if isinstance(error, ModuleNotFoundError):
        lines.append(
            "Only modules beside the file are sent to the workers. Install any other, or put it on PYTHONPATH."
        )
    return "".join(lines).rstrip()


def _details(error: BaseException, *, has_loaded: bool) -> Details:
    """Classify a user's exception as a failure to load, a bad index or neither, and note the sizes that it names."""
    if isinstance(error, EstimatorError):
        return error.details
    if not has_loaded:
        return Details("source")
    message = "".join(traceback.format_exception_only(error))
    return Details("indexing" if isinstance(error, IndexError | TypeError) else "", sizes_in(message))
