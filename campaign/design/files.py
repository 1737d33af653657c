"""A design's files: the taps, the C code, and the spec that tests both."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import tomlkit

from campaign.design.added_tests import AddedTest
from campaign.design.firmware.writing import Firmware
from campaign.design.target import Target
from campaign.formats.taps.shape import is_symmetric
from campaign.quantities import Floats
from campaign.signals.butterworth import Butterworth
from campaign.spec.labels import show
from campaign.standard.rules import EDITIONS

MARK = "written by `campaign design`"
"""The words that mark a file as part of a design. They are in the first line of every file except that of the taps."""
TAPS = "taps"
"""The label of the estimator that runs the taps."""
TAPS_FILE = "taps.csv"
SPEC = "spec.toml"
EACH_PHASE_SPEC = "each_phase.toml"
STORES = {SPEC: "results.zarr", EACH_PHASE_SPEC: "each_phase.zarr"}
"""The store of each spec."""


def conditions_table(target: Target) -> dict[str, Any]:
    """Return the top-level keys and the [acquisition] table of a spec with the conditions that a design is for."""
    rules, conditions = target.rules, target.conditions
    non_ideal_axes = dict.fromkeys(axis for setting in target.acquisitions for axis in setting.non_ideal)
    acquisition: dict[str, Any] = {}
    for axis in non_ideal_axes:
        values = list(dict.fromkeys(getattr(setting, axis) for setting in target.acquisitions))
        acquisition[axis] = values[0] if len(values) == 1 else values
    anti_alias = conditions.anti_alias
    acquisition["anti_alias"] = anti_alias.model_dump() if isinstance(anti_alias, Butterworth) else anti_alias
    if conditions.channel_delay:
        acquisition["channel_delay"] = conditions.channel_delay.model_dump(exclude_defaults=True)
    if conditions.adc_range:
        acquisition["adc_range"] = conditions.adc_range
    table: dict[str, Any] = {
        "standard": rules.edition,
        "class": rules.performance_class,
        "nominal_frequency": round(rules.nominal_frequency),
        "reporting_rate": rules.reporting_rate,
        "sampling_rate": target.sampling_rate,
        "phases": conditions.phases,
        "seed": conditions.seed,
        "trials": 2,
    }
    if target.processing_time:
        table["processing_time"] = target.processing_time
    table["acquisition"] = acquisition
    return table


def taps_table(taps: Floats, file: str) -> dict[str, Any]:
    """Return the [[estimator]] table that runs taps from a file: one column is a filter, and several are a bank."""
    if taps.shape[1] > 1:
        return {"label": TAPS, "algorithm": "fir_bank", "file": file}
    asymmetry = {} if is_symmetric(taps) else {"symmetric": False}
    return {"label": TAPS, "algorithm": "fir_taps", "file": file} | asymmetry


def write_design(folder: Path, taps: Floats, target: Target, firmware: Firmware) -> list[str]:
    """Write a filter's taps, its C code and the specs that test them into a folder. Return the specs' file names."""
    np.savetxt(folder / TAPS_FILE, taps, "%.17g", delimiter=",")
    firmware.write(folder, _condition_lines(target))
    estimators = [firmware.estimator_table()]
    if not target.conditions.channel_delay:  # the C code corrects for the channels' delays, and the taps cannot
        estimators.insert(0, taps_table(taps, TAPS_FILE))
    _write_spec(folder / SPEC, "The test of the design", target, estimators, target.added)
    if not target.each_phase:
        return [SPEC]
    title = "The test of each phase's own phasor"
    _write_spec(folder / EACH_PHASE_SPEC, title, target, firmware.tables_for_each_phase(), target.one_phase.added)
    return [SPEC, EACH_PHASE_SPEC]


def _write_spec(
    path: Path, title: str, target: Target, estimators: list[dict[str, Any]], added: Sequence[AddedTest]
) -> None:
    """Write a TOML spec that runs the standard's suite and the `added` tests on these [[estimator]] tables."""
    tests = {"suite": True, "test": [test.table for test in added]} if added else {}
    name = "design" if path.name == SPEC else path.stem
    text = tomlkit.dumps({"name": name} | conditions_table(target) | {"estimator": estimators} | tests)
    path.write_text(f"# {title}, {MARK}.\n{text}", "utf-8")


def _condition_lines(target: Target) -> list[str]:
    """Return the lines of the comment in the C code that states the conditions which a filter was designed for."""
    acquisition = conditions_table(target)["acquisition"]
    rules = target.rules
    phases = "one phase" if target.conditions.phases == 1 else "three phases"
    lines = [
        f"For class {rules.performance_class} of {EDITIONS[rules.edition]}, at {rules.nominal_frequency:g} Hz and "
        f"{rules.reporting_rate} frames/s,",
        f"with {phases} at {target.sampling_rate:g} samples/s, and with no worse an acquisition than this:",
        *(f"  {key} = {show(value)}" for key, value in acquisition.items()),
        "Whatever is not listed was taken to be ideal.",
    ]
    tests_with_limits = []
    for test in target.added:
        tests_with_limits += [group.test.name for group in test.groups if group.limits]
    if tests_with_limits:
        lines.append(f"It also meets the limits of these tests in spec.toml: {', '.join(tests_with_limits)}.")
    if target.is_delayed:
        lines.append("The taps make up for this anti-alias filter's delay. Any other filter needs another design.")
    return lines
