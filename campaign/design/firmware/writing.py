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
"""The label of the C code's estimator in a design's spec. The labels for single phases begin with it too."""

_LONGEST_BLOCK = 32
_SELF_TEST_FRAMES = 150
_SELF_TEST_REPORTS = 8


def precisions_for(taps: Floats, target: Target, options: FirmwareOptions) -> list[Precision]:
    """List the precisions in which to try a filter's C code, the cheapest first: integer words, or float and double."""
    converter = converter_of(target)
    if options.integer and converter:
        return list(worth_testing(filters_of(taps, target, as_bank=True), target, converter))
    return ["float", "double"]


def precision_text(precision: Precision) -> str:
    return {"float": "single precision", "double": "double precision"}.get(str(precision), str(precision))


def has_tags_on_samples(target: Target) -> bool:
    """Tell whether every report's time tag falls exactly on a sample."""
    return target.sampling_rate % target.rules.reporting_rate == 0


class Firmware:
    """The C code of one designed filter in one precision. It writes the files, and the spec tables that test them."""

    def __init__(self, taps: Floats, target: Target, options: FirmwareOptions, precision: Precision) -> None:
        """Prepare the C code for a designed filter.

        `taps` has a column for each impulse response, and `target` has the conditions that they were designed for.
        `options` are the user's choices, and `precision` is "float", "double" or the word lengths of integer code.
        """
        self._target = target
        self._options = options
        self.precision = precision
        self._converter = converter_of(target)
        self.filters: list[Filter] = filters_of(taps, target, as_bank=options.integer)
        self._half = len(self.filters[0].parts["even"]) - 1
        """The number of samples on each side of the window's centre."""

    @property
    def multiplications(self) -> int:
        """The number of real multiplications that the filters need for one report."""
        parts = sum(len(folded.parts) for folded in self.filters)
        per_weight = parts * (4 if self._target.conditions.phases == 3 else 2)
        if self._target.each_phase:  # the phasor's filter also runs on each of the three real phases
            per_weight += 3 * 2 * len(self.filters[0].parts)
        return per_weight * (self._half + 1)

    def write(self, folder: Path, conditions: Sequence[str]) -> None:
        """Write the C files. `conditions` are the lines of text that say what the design is for."""
        values = self._template_values() | {"conditions": conditions}
        self._render("pmu.h", values, folder)
        self._render("pmu.c", values, folder)
        if has_whole_seconds(self._target):
            self._render("pmu_campaign.c", values, folder)
            self._render("pmu_self_test.c", values | {"expected": self._self_test_results(values, folder)}, folder)

    def estimator_table(self) -> dict[str, Any]:
        """Return the [[estimator]] table that tests the C code, through the same functions that a device would call."""
        target, options, name = self._target, self._options, self._options.name
        convention: dict[str, Any] = {"phases": "together"} if target.conditions.phases == 3 else {}
        build: dict[str, Any] = {"target": options.core} if options.core else {}
        if not has_whole_seconds(target):
            build["define"] = {f"{name.upper()}_CAMPAIGN": 1}
            build["measure"] = [f"{name}_step", f"{name}_read"]
            table = {"label": CODE, "algorithm": f"{name}.c:estimate", "length": 2 * self._half + 1}
            return table | {"convention": convention, "build": build}

        if self._converter:
            convention["scale"] = "codes"
        build["measure"] = [f"{name}_take", f"{name}_mark_second"]
        table = {"label": CODE, "algorithm": f"{name}_campaign.c:estimate", "files": [f"{name}.c"]}
        if has_tags_on_samples(target):
            table |= {"form": "block", "length": self._block_length}
            convention["delay"] = self._half
            if options.clock:
                build["clock"] = options.clock
        else:
            table["form"] = "reports"
            convention["phase_at"] = "clock"
        lead_in = (2 * self._half + 1) / target.sampling_rate + 1 / target.rules.reporting_rate
        return table | {"lead_in": round(lead_in + 0.001, 3), "convention": convention, "build": build}

    def tables_for_each_phase(self) -> list[dict[str, Any]]:
        """Return an [[estimator]] table for each of three phases, which tests the phasor of that phase alone.

        The C code gives only one frequency and one ROCOF for all three phases, so each table scores the same ones.
        """
        return [
            self.estimator_table() | {"label": f"{CODE} of phase {letter}", "phase": number}
            for number, letter in enumerate("abc")
        ]

    @property
    def _block_length(self) -> int:
        """The number of samples of each phase that the test wrapper passes to the C code in one call.

        If time tags fall on samples, it divides the reporting interval.
        """
        if not has_tags_on_samples(self._target):
            return _LONGEST_BLOCK
        interval = round(self._target.sampling_rate / self._target.rules.reporting_rate)
        return max(length for length in range(1, _LONGEST_BLOCK + 1) if interval % length == 0)

    def _template_values(self) -> dict[str, Any]:
        """Return the values that fill the C templates, by the names that the templates use."""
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
            "block": self._block_length,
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
        """Return one period of the self-test's input: a noisy tone a little off nominal, at the converter's full scale.

        Its number of cycles is one more than a multiple of 3, so the next phase is the same wave a third of a period
        later.
        """
        per_cycle = self._target.sampling_rate / self._target.rules.nominal_frequency
        cycles = 1 + 3 * int(_SELF_TEST_FRAMES / per_cycle / 3 + 0.5)
        count = 3 * (int(cycles * per_cycle / 3) + 1)
        noise = np.random.Generator(np.random.PCG64(0)).uniform(-0.01, 0.01, count)
        wave = np.cos(2 * np.pi * cycles * np.arange(count) / count) + noise
        converter = self._converter
        if converter is None:
            return list(np.round(np.sqrt(2) * wave, 4).tolist())
        return list((converter.codes(wave * converter.mid_scale * converter.step) + converter.mid_scale).tolist())

    def _render(self, template: str, values: Mapping[str, Any], folder: Path) -> Path:
        """Fill a C template, write it into `folder`, and return the file's path.

        The prefix "pmu" of the file's name and of the names in it is replaced with the design's own.
        """
        loader = jinja2.PackageLoader("campaign.design.firmware")
        templates = jinja2.Environment(
            loader=loader, trim_blocks=True, keep_trailing_newline=True, undefined=jinja2.StrictUndefined
        )
        name = self._options.name
        text = templates.get_template(f"{template}.jinja").render(values)
        text = re.sub(r"\b(pmu|PMU)(?=_|\.[ch]\b)", lambda match: name if match[1] == "pmu" else name.upper(), text)
        path = folder / (name + template.removeprefix("pmu"))
        path.write_text(text, "utf-8")
        return path

    def _self_test_results(self, values: Mapping[str, Any], folder: Path) -> list[str]:
        """Compile and run the self-test on this machine, and return each report that it gives as a line of C.

        `values` fill the self-test's template, and `folder` holds the C code that it tests.
        """
        with tempfile.TemporaryDirectory() as scratch:
            printer = self._render("pmu_self_test.c", {**values, "expected": None}, Path(scratch))
            program = Path(scratch, "results.exe")
            code = folder / f"{self._options.name}.c"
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
