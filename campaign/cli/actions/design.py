"""`campaign design`: reading its options, running the design of a filter, and printing the result."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import get_args

from campaign.cli.options import quoted
from campaign.cluster.connection import ClusterOptions
from campaign.design.cases import can_shape
from campaign.design.comparison import comparison
from campaign.design.files import EACH_PHASE_SPEC, SPEC, STORES
from campaign.design.firmware.options import FirmwareOptions
from campaign.design.firmware.writing import precision_text
from campaign.design.forms import Form
from campaign.design.prove import Candidate, design_into
from campaign.design.request import DEFAULT_MARGIN, Request
from campaign.design.target import Target
from campaign.design.timing import Timing
from campaign.errors import InputError, suggest
from campaign.pipeline.progress import console
from campaign.plugins.c.build import Build
from campaign.run.signal_check import check_signals
from campaign.spec.load import load_waveforms
from campaign.spec.problems import Problems
from campaign.store.disk.files import refuse_url

_WIDEST_MARGIN = 0.9


def design_from(
    path: Path,
    out: Path,
    firmware: FirmwareOptions,
    where: ClusterOptions,
    *,
    form: str | None,
    margin: str | None,
    length: int | None,
    each_phase: bool,
) -> None:
    """Design a filter that passes the spec at `path`, write its taps and C code to the folder `out`, and print it.

    `form`, `margin`, `length` and `each_phase` are the command's options, and `where` says which workers to use.
    """
    refuse_url(out)
    if margin and length:
        raise InputError("--length asks for the widest margin at that length; give it or --margin, not both")
    default_form = "bank" if firmware.integer else "single"
    chosen_form = _parse_form(form or default_form)
    margin_share = _parse_margin(margin) if margin else DEFAULT_MARGIN
    spec = load_waveforms(path)
    target = Target.of(spec, each_phase=each_phase)
    request = Request(target, chosen_form, margin_share, length, firmware)
    request.check(spec.source)
    check_signals(spec)
    for notice in (*spec.notices, *_notices(target, path)):
        console().print(notice)
    proven = design_into(out, request, where, console().print)
    _print_design(proven, request)


def firmware_options(name: str, core: str | None, clock: str | None, *, integer: bool) -> FirmwareOptions:
    """Validate --name, --target (`core`), --clock and --integer, which say what C code to generate.

    The processor and its clock are read like the keys of a spec's `build` table.
    """
    if clock is not None and core is None:
        raise InputError("--clock is that of a processor; name one too, as in --target cortex-m4f")
    if core is None:
        return FirmwareOptions(name, integer)
    problems = Problems("campaign design", {})
    keys = {"target": core}
    if clock is not None:
        keys["clock"] = clock
    build = problems.validate(Build, keys, where="")
    problems.raise_if_any()
    assert build
    if build.clock and not build.has_target:
        raise InputError("--clock: the host's time is not counted; name a processor, as in --target cortex-m4f")
    return FirmwareOptions(name, integer, build.target if build.has_target else None, build.clock)


def _parse_form(name: str) -> Form:
    """Return the filter's form that --form names, in any case. Raises InputError if it names none."""
    forms: tuple[Form, ...] = get_args(Form)
    for form in forms:
        if form == name.lower():
            return form
    raise InputError(f"--form {name}: {suggest(name, forms)}")


def _parse_margin(margin: str) -> float:
    """Read --margin, such as "0.1" or "10%", as a fraction of the limits. Raises InputError if it is out of range."""
    try:
        share = float(margin.strip().removesuffix("%")) / (100 if "%" in margin else 1)
    except ValueError:
        share = math.nan
    if not 0 <= share <= _WIDEST_MARGIN:
        raise InputError(f"--margin {margin}: give a share of the limits from 0 to {_WIDEST_MARGIN}, as in 0.1 or 10%")
    return share


def _notices(target: Target, path: Path) -> Iterator[str]:
    """Yield a notice for each test that the spec adds to the suite, but that cannot influence the filter's design."""
    for test in target.added:
        group = test.groups[0]
        if not group.limits:
            yield f"{path}: {group.table}: it has no limits, so it is only run; add some, as in limits = {{tve = 1}}."
        elif not can_shape(group) and "latency" not in group.limits:
            yield f"{path}: {group.table}: the design must pass it, but the filter is not shaped for this kind."


def _print_design(proven: Candidate, request: Request) -> None:
    """Print a finished design: its table of comparison, its cost on a processor if counted, and where its files are."""
    target = request.target
    name = request.firmware.name
    out = proven.folder
    tested = "as C code" if target.conditions.channel_delay else "as taps and as C code"
    each_phase = ", and so is each phase's own phasor" if target.each_phase else ""
    print(f"\nCompliant with class {target.rules.performance_class}, {tested}{each_phase}.\n")
    table = comparison(target, proven)
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    for row in table:
        print("  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip())
    print()
    if proven.timing:
        print(*_cost_lines(proven.timing), "", sep="\n")
    if not request.length:
        print("That is the shortest length found for this form. It is not a proven minimum.")
    print(f"{out} holds taps.csv, spec.toml, and {name}.c and {name}.h in {precision_text(proven.firmware.precision)}.")
    print(f"For the verdicts and their scope: campaign report {quoted(out / STORES[SPEC])}")
    if target.each_phase:
        print(f"For those of each phase: campaign report {quoted(out / STORES[EACH_PHASE_SPEC])}")


def _cost_lines(timing: Timing) -> Iterator[str]:
    """Yield lines on the firmware's cost on its processor: instructions, memory, and with a clock, load and latency."""
    processor = timing.cost.processor
    counted = timing.cost.counted
    per_second = counted.instructions * timing.cost.reporting_rate
    yield f"On a {processor.core.title}:"
    yield f"  instructions  {counted.instructions:,} a report, or {per_second / 1e6:.3g} million a second"
    if processor.clock:
        assumed = f"at {processor.clock / 1e6:g} MHz, if each takes {processor.cycles_per_instruction:g} cycles"
        yield f"  load          {timing.cost.load:.3g} {assumed}"
        yield f"  latency       {1e3 * timing.latency:.1f} ms, of which {1e3 * timing.computing:.2f} to compute"
    yield f"  flash         {counted.flash:,} bytes"
    yield f"  RAM           {counted.ram:,} bytes"
    yield f"  stack         {counted.stack:,} bytes"
