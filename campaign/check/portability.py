"""Trying C code that is built for the host as a microcontroller would run it, and remarking on any difference."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from campaign.check.probe import FEW_ANGLES, Probe, differing
from campaign.plugins.c.language import CrossCompiled, CSource
from campaign.plugins.c.target.compiler import missing_tools
from campaign.plugins.c.target.cores import CORES
from campaign.plugins.code import EstimatorError
from campaign.quantities import Measurements
from campaign.signals.fundamentals import Steady
from campaign.standard.metrics import MAIN_ERRORS, METRICS, errors

_TARGET = "cortex-m4f"
_SAME = (1e-3, 5e-4, 0.04)
"""A tenth of the limits on the phasor (p.u.), the frequency (Hz) and the ROCOF (Hz/s). Another library of
mathematical functions makes less of a difference."""
_DEVIATION = 1.3
"""The test tone's distance from the nominal frequency (Hz)."""


def on_other_processors(probe: Probe) -> Iterator[str]:
    """Yield a remark if C code gives other results with an unsigned `char`, or else on an emulated Cortex-M.

    The Cortex-M is tried only if its tools are installed.
    """
    code = probe.estimator_spec.code
    if not (code and isinstance(probe.language, CSource)):
        return
    build = dict(probe.estimator_spec.parameters.get("build", {}))
    advice = f'To judge it there, add build = {{target = "{_TARGET}"}}.'
    if _may_use_char(probe):
        flags = [*build.get("flags", ()), "-funsigned-char"]
        unsigned = probe.with_keys(build=build | {"flags": flags})
        if difference := _difference(probe, unsigned):
            yield f"With an unsigned char, as on a Cortex-M, {difference}. Write int8_t or uint8_t. {advice}"
            return
    if not missing_tools():
        cross_compiled = replace(probe.estimator_spec, code=replace(code, language=CrossCompiled.name))
        on_target = replace(probe, estimator_spec=cross_compiled).with_keys(build=build | {"target": _TARGET})
        if difference := _difference(probe, on_target):
            yield f"On a {CORES[_TARGET].title}, where a long has 32 bits, {difference}. {advice}"


def _may_use_char(probe: Probe) -> bool:
    """Tell whether the C code may use the type `char`.

    It may if its source has that word, or if it depends on other files whose text is not at hand to search.
    """
    return bool(probe.estimator_spec.watched) or any(b"char" in text for text in probe.estimator_spec.files.values())


def _difference(here: Probe, there: Probe) -> str:
    """Say in words how C code's results on a clean tone differ between two ways of compiling it.

    `here` runs the code as compiled for this computer, and `there` as compiled in the other way. The text is empty if
    the results agree, if `here` fails, or if `there` does not compile.
    """
    try:
        on_host, truth = _on_a_tone(here)
    except EstimatorError:
        return ""
    try:
        on_other, _ = _on_a_tone(there)
    except EstimatorError as error:
        if error.cause == "timeout":  # emulation is slow, so this is no proof of a fault
            return "it ran out of time, so it was not compared; it may only be slow there, or it may never end"
        return "" if error.cause == "load" else f"it fails ({' '.join(str(error).splitlines())})"
    names = [name.lower() for name in differing(on_host, on_other, _SAME)]
    if not names:
        return ""
    metric = next(metric for metric in MAIN_ERRORS if METRICS[metric].needs in names)
    host_error = float(np.max(errors(on_host, truth)[metric]))
    other_error = float(np.max(errors(on_other, truth)[metric]))
    title, unit = METRICS[metric].title, METRICS[metric].unit
    return f"its results differ: {title} on a clean tone is {other_error:.3g} {unit}, and here {host_error:.3g}"


def _on_a_tone(probe: Probe) -> tuple[Measurements, Measurements]:
    """Run the code on one steady off-nominal tone, and return its estimates and the true values."""
    return probe.one_phase().run(Steady(_DEVIATION), probe.reports(), FEW_ANGLES)
