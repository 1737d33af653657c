"""A design's files: the taps, the C code, and the spec that tests both."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
import tomlkit

from campaign.design.target import Target
from campaign.estimators.fir_bank import bank_weights
from campaign.estimators.interface import Setup
from campaign.estimators.kernels.demodulation import demodulator
from campaign.formats.taps.shape import is_symmetric
from campaign.quantities import Complexes, Floats
from campaign.signals.butterworth import Butterworth
from campaign.spec.labels import show
from campaign.standard.rules import EDITIONS

MARK = "written by `campaign design`"
"""In the first line of each file but the taps."""
TAPS, CODE = "taps", "C code"
"""The two estimators' labels."""
_SHIFTS = (1, -1, 2, -2)


def weights_of(taps: Floats, target: Target) -> dict[str, Complexes]:
    """Return, by name, each complex filter that the C code applies to its window."""
    setup = Setup(target.sampling_rate, target.rules.nominal_frequency, target.rules.reporting_rate)
    if taps.shape[1] > 1:
        return dict(zip(("h: the phasor", "g0", "g1", "g2"), bank_weights(taps, setup).T, strict=True))
    own, turn = demodulator(taps[::-1, 0], setup), -2j * np.pi * setup.nominal_frequency / setup.sampling_rate
    at = {k: np.pad(own, (2 + k, 2 - k)) * np.exp(turn * k) for k in (0, *_SHIFTS)}
    return {"the phasor": at[0]} | {f"its change over {k:+} samples": at[k] - at[0] for k in _SHIFTS}


def conditions_table(target: Target) -> dict[str, Any]:
    """Return the keys of a spec with the target's conditions."""
    rules, conditions = target.rules, target.conditions
    used = dict.fromkeys(name for one in target.acquisitions for name in one.non_ideal)
    axes = {name: list(dict.fromkeys(getattr(one, name) for one in target.acquisitions)) for name in used}
    acquisition: dict[str, Any] = {name: values[0] if len(values) == 1 else values for name, values in axes.items()}
    anti_alias = conditions.anti_alias
    acquisition["anti_alias"] = anti_alias.model_dump() if isinstance(anti_alias, Butterworth) else anti_alias
    if conditions.channel_delay:
        acquisition["channel_delay"] = conditions.channel_delay.model_dump(exclude_defaults=True)
    return {
        "standard": rules.edition,
        "class": rules.performance_class,
        "nominal_frequency": round(rules.nominal_frequency),
        "reporting_rate": rules.reporting_rate,
        "sampling_rate": target.sampling_rate,
        "phases": conditions.phases,
        "seed": conditions.seed,
        "trials": 2,
        **({"processing_time": target.processing_time} if target.processing_time else {}),
        "acquisition": acquisition | ({"adc_range": conditions.adc_range} if conditions.adc_range else {}),
    }


def taps_table(taps: Floats, file: str) -> dict[str, Any]:
    """Return the [[estimator]] table that runs these taps from a file."""
    if taps.shape[1] > 1:
        return {"label": TAPS, "algorithm": "fir_bank", "file": file}
    asymmetry = {} if is_symmetric(taps) else {"symmetric": False}
    return {"label": TAPS, "algorithm": "fir_taps", "file": file} | asymmetry


def write_design(folder: Path, taps: Floats, target: Target, *, double: bool) -> None:
    np.savetxt(folder / "taps.csv", taps, "%.17g", delimiter=",")
    weights, table = weights_of(taps, target), conditions_table(target)
    window, suffix, digits = len(next(iter(weights.values()))), "" if double else "f", 16 if double else 8
    values = {
        "conditions": _condition_lines(target, table["acquisition"]),
        "rate": repr(float(target.sampling_rate)),
        "nominal": table["nominal_frequency"],
        "phases": table["phases"],
        "window": window,
        "real": "double" if double else "float",
        "f": suffix,
        "bank": taps.shape[1] > 1,
        "names": list(weights),
        "weights": [
            [f"{{{w.real: .{digits}e}{suffix}, {w.imag: .{digits}e}{suffix}}}," for w in row]
            for row in weights.values()
        ],
    }
    loader = jinja2.PackageLoader("campaign.design", "")
    templates = jinja2.Environment(loader=loader, trim_blocks=True, keep_trailing_newline=True)
    for name in ("pmu.h", "pmu.c"):
        (folder / name).write_text(templates.get_template(f"{name}.jinja").render(values), "utf-8")
    code = {"label": CODE, "algorithm": "pmu.c:estimate", "length": window, "build": {"define": {"PMU_CAMPAIGN": 1}}}
    code |= {"convention": {"phases": "together"}} if table["phases"] == 3 else {}
    text = tomlkit.dumps({"name": "design"} | table | {"estimator": [taps_table(taps, "taps.csv"), code]})
    (folder / "spec.toml").write_text(f"# The test of the taps and the C code, {MARK}.\n{text}", "utf-8")


def _condition_lines(target: Target, acquisition: Mapping[str, Any]) -> list[str]:
    rules, phases = target.rules, "one phase" if target.conditions.phases == 1 else "three phases"
    lines = [
        f"For class {rules.performance_class} of {EDITIONS[rules.edition]}, at {rules.nominal_frequency:g} Hz and "
        f"{rules.reporting_rate} frames/s,",
        f"with {phases} at {target.sampling_rate:g} samples/s, and with no worse an acquisition than this:",
        *(f"  {key} = {show(value)}" for key, value in acquisition.items()),
        "Whatever is not listed was taken to be ideal.",
    ]
    if target.is_delayed:
        lines.append("The taps make up for this anti-alias filter's delay. Any other filter needs another design.")
    return lines
