"""Writing a design's C files, and the [[estimator]] tables that test them."""

import re
import subprocess
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Literal

import jinja2
import numpy as np

from campaign.design.firmware import constants
from campaign.design.firmware.options import FirmwareOptions, converter_of, has_whole_seconds
from campaign.design.firmware.weights import Filter, filters_of
from campaign.design.firmware.word_lengths import Words, worth_testing
from campaign.design.target import Target
from campaign.errors import WorkError
from campaign.plugins.c.compiler import DEFAULT_OPTIONS, host_compiler
from campaign.plugins.code import EstimatorError
from campaign.quantities import Floats

Precision = Literal["float", "double"] | Words
CODE = "C code"
"""The label of the firmware in a design's spec. That of each phase's own phasor begins with it."""

_LONGEST_BLOCK = 32
_SELF_TEST_FRAMES, _SELF_TEST_REPORTS = 150, 8


def precisions_for(taps: Floats, target: Target, options: FirmwareOptions) -> list[Precision]:
    """List the kinds of arithmetic to try, the cheapest first."""
    converter = converter_of(target)
    if options.integer and converter:
        return list(worth_testing(filters_of(taps, target, as_bank=True), target, converter))
    return ["float", "double"]


def precision_text(precision: Precision) -> str:
    return {"float": "single precision", "double": "double precision"}.get(str(precision), str(precision))


def has_tags_on_samples(target: Target) -> bool:
    return target.sampling_rate % target.rules.reporting_rate == 0


class Firmware:
    """One design in one kind of arithmetic."""

    def __init__(self, taps: Floats, target: Target, options: FirmwareOptions, precision: Precision) -> None:
        self._target, self._options, self.precision = target, options, precision
        self._converter = converter_of(target)
        self.filters: list[Filter] = filters_of(taps, target, as_bank=options.integer)
        self._half = len(self.filters[0].parts["even"]) - 1

    @property
    def multiplications(self) -> int:
        """Those of the filters in one report."""
        parts = sum(len(one.parts) for one in self.filters) * (4 if self._target.conditions.phases == 3 else 2)
        own = 3 * 2 * len(self.filters[0].parts) if self._target.each_phase else 0
        return (parts + own) * (self._half + 1)

    def write(self, folder: Path, conditions: Sequence[str]) -> None:
        """Write the C files. `conditions` are the lines of text that say what the design is for."""
        values = self._values() | {"conditions": conditions}
        self._render("pmu.h", values, folder)
        self._render("pmu.c", values, folder)
        if has_whole_seconds(self._target):
            self._render("pmu_campaign.c", values, folder)
            self._render("pmu_self_test.c", values | {"expected": self._results_here(values, folder)}, folder)

    def estimator_table(self) -> dict[str, Any]:
        """Return the table that tests the code through the interface that ships."""
        target, options, name = self._target, self._options, self._options.name
        convention: dict[str, Any] = {"phases": "together"} if target.conditions.phases == 3 else {}
        build: dict[str, Any] = {"target": options.core} if options.core else {}
        if not has_whole_seconds(target):
            build["define"] = {f"{name.upper()}_CAMPAIGN": 1}
            build["measure"] = [f"{name}_step", f"{name}_read"]
            table = {"label": CODE, "algorithm": f"{name}.c:estimate", "length": 2 * self._half + 1}
            return table | {"convention": convention, "build": build}

        convention |= {"scale": "codes"} if self._converter else {}
        build["measure"] = [f"{name}_take", f"{name}_mark_second"]
        table = {"label": CODE, "algorithm": f"{name}_campaign.c:estimate", "files": [f"{name}.c"]}
        if has_tags_on_samples(target):
            table |= {"form": "block", "length": self._block}
            convention["delay"] = self._half
            build |= {"clock": options.clock} if options.clock else {}
        else:
            table["form"], convention["phase_at"] = "reports", "clock"
        lead_in = (2 * self._half + 1) / target.sampling_rate + 1 / target.rules.reporting_rate
        return table | {"lead_in": round(lead_in + 0.001, 3), "convention": convention, "build": build}

    def tables_for_each_phase(self) -> list[dict[str, Any]]:
        """Return the tables that test each phase's own phasor, with the frequency and ROCOF of its report."""
        return [self.estimator_table() | {"label": f"{CODE} of phase {one}", "phase": k} for k, one in enumerate("abc")]

    @property
    def _block(self) -> int:
        """The frames that the wrapper gives at once. Where tags fall on samples, whole blocks lie between two."""
        if not has_tags_on_samples(self._target):
            return _LONGEST_BLOCK
        interval = round(self._target.sampling_rate / self._target.rules.reporting_rate)
        return max(length for length in range(1, _LONGEST_BLOCK + 1) if interval % length == 0)

    def _values(self) -> dict[str, Any]:
        target, converter, rules = self._target, self._converter, self._target.rules
        values = {
            "integer": self._options.integer,
            "has_core": has_whole_seconds(target),
            "on_samples": has_tags_on_samples(target),
            "clock_turns": not has_tags_on_samples(target) or rules.nominal_frequency % rules.reporting_rate != 0,
            "rate": float(target.sampling_rate),
            "nominal": round(rules.nominal_frequency),
            "reporting_rate": rules.reporting_rate,
            "phases": target.conditions.phases,
            "each_phase": target.each_phase,
            "converter": converter,
            "half": self._half,
            "block": self._block,
            "bank": len(self.filters) == 4,
            "dead_share": constants.DEAD_BELOW,
            "compiler_options": " ".join(option for option in DEFAULT_OPTIONS if not option.startswith("-g")),
            "wave": self._test_wave(),
            "reports": _SELF_TEST_REPORTS,
        }
        if isinstance(self.precision, Words):
            assert converter
            return values | constants.for_integers(self.filters, target, converter, self.precision)
        return values | constants.for_float(self.filters, target, converter, self.precision)

    def _test_wave(self) -> list[float]:
        """Return one period of the self-test's input: a tone a little off nominal, with noise, that reaches the rails.

        Its number of cycles is one more than a multiple of 3, so a third of it later is the next phase.
        """
        per_cycle = self._target.sampling_rate / self._target.rules.nominal_frequency
        cycles = 1 + 3 * int(_SELF_TEST_FRAMES / per_cycle / 3 + 0.5)
        count = 3 * (int(cycles * per_cycle / 3) + 1)
        noise = np.random.Generator(np.random.PCG64(0)).uniform(-0.01, 0.01, count)
        wave = np.cos(2 * np.pi * cycles * np.arange(count) / count) + noise
        if (converter := self._converter) is None:
            return list(np.round(np.sqrt(2) * wave, 4).tolist())
        return list((converter.codes(wave * converter.mid_scale * converter.step) + converter.mid_scale).tolist())

    def _render(self, template: str, values: Mapping[str, Any], folder: Path) -> Path:
        """Fill a template, whose names all have the default prefix, and give those the design's own."""
        loader = jinja2.PackageLoader("campaign.design.firmware")
        templates = jinja2.Environment(
            loader=loader, trim_blocks=True, keep_trailing_newline=True, undefined=jinja2.StrictUndefined
        )
        name = self._options.name
        text = templates.get_template(f"{template}.jinja").render(values)
        text = re.sub(r"\b(pmu|PMU)(?=_|\.[ch]\b)", lambda found: name if found[1] == "pmu" else name.upper(), text)
        path = folder / (name + template.removeprefix("pmu"))
        path.write_text(text, "utf-8")
        return path

    def _results_here(self, values: Mapping[str, Any], folder: Path) -> list[str]:
        """Run the self-test's input through the code on this machine, and return each report as a line of C."""
        with tempfile.TemporaryDirectory() as scratch:
            printer = self._render("pmu_self_test.c", {**values, "expected": None}, Path(scratch))
            program, code = Path(scratch, "results.exe"), folder / f"{self._options.name}.c"
            try:
                compiler = host_compiler(code.name, cpp=False).command
            except EstimatorError as error:
                raise WorkError(f"the design could not be tested: {error}") from None
            command = [*compiler, *DEFAULT_OPTIONS, f"-I{folder}", str(printer), str(code), "-lm", "-o", str(program)]
            for step in (command, [str(program)]):
                done = subprocess.run(step, capture_output=True, text=True, errors="replace", check=False)
                if done.returncode:
                    raise WorkError(f"the design could not be tested: {step[0]} failed.\n{done.stderr}".rstrip())
        return done.stdout.splitlines()
