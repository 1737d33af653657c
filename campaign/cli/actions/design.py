"""`campaign design`."""

import math
from pathlib import Path
from typing import get_args

from campaign.cli.options import quoted
from campaign.design.comparison import comparison
from campaign.design.forms import Form
from campaign.design.prove import STORE, design_into
from campaign.design.target import Target
from campaign.errors import InputError, suggest
from campaign.pipeline.progress import console
from campaign.spec.load import load_waveforms
from campaign.store.disk.files import refuse_url

_DEFAULT_MARGIN, _WIDEST_MARGIN = 0.1, 0.9


def design_from(path: Path, out: Path, form: str, margin: str | None, length: int | None) -> None:
    refuse_url(out)
    if not (chosen := next((one for one in get_args(Form) if one == form.lower()), None)):
        raise InputError(f"--form {form}: {suggest(form, get_args(Form))}")
    if margin and length:
        raise InputError("--length asks for the widest margin at that length; give it or --margin, not both")
    share, spec = _share(margin) if margin else _DEFAULT_MARGIN, load_waveforms(path)
    for notice in spec.notices:
        console().print(notice)
    if any(group.table.startswith("[[test]]") for group in spec.groups):
        console().print(f"{path}: [[test]]: not used; a design is for the standard's own tests and limits.")
    if spec.conditions.channel_delay:
        console().print(
            f"{path}: channel_delay: the design is tested with these delays, but does not correct for them."
        )
    if any(acquisition.channel_offset for acquisition in spec.acquisitions):
        console().print(f"{path}: channel_offset: the design is tested within it, but is not made to reject it.")
    proven = design_into(out, target := Target.of(spec), chosen, share, length, console().print)
    table = comparison(target, proven, out)
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    print(f"\nCompliant with class {target.rules.performance_class}, as taps and as C code.\n")
    for row in table:
        print("  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip())
    if not length:
        print("\nThat is the shortest length found for this form. It is not a proven minimum.")
    print(
        f"{out} holds taps.csv, spec.toml, and pmu.c and pmu.h in {'double' if proven.double else 'single'} precision."
    )
    print(f"For the verdicts and their scope: campaign report {quoted(out / STORE)}")


def _share(margin: str) -> float:
    try:
        share = float(margin.strip().removesuffix("%")) / (100 if "%" in margin else 1)
    except ValueError:
        share = math.nan
    if not 0 <= share <= _WIDEST_MARGIN:
        raise InputError(f"--margin {margin}: give a share of the limits from 0 to {_WIDEST_MARGIN}, as in 0.1 or 10%")
    return share
