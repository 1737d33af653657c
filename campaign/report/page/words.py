"""Short phrases that several parts of the page share."""

from collections.abc import Sequence

from campaign.judge.cost import MOST_LOAD
from campaign.judge.row import Row, TargetCost
from campaign.report.content import entry
from campaign.report.wording import limit_text, shown_unit, value_text


def spaced(name: str) -> str:
    return name.replace("_", " ")


def listed(names: Sequence[str], most: int) -> str:
    """Join names as in "a, b and c", or as in "a, b and 5 more" if there are more than `most`."""
    if len(names) > most:
        return f"{', '.join(names[:most])} and {len(names) - most} more"
    if len(names) > 1:
        return f"{', '.join(names[:-1])} and {names[-1]}"
    return names[0]


def value_with_unit(row: Row) -> str:
    """Return a row's value as the tables have it. A number is followed by its unit."""
    text = entry(row).text
    return _with_unit(text, row)


def limit_with_unit(row: Row) -> str:
    _, power = shown_unit(row.unit)
    return _with_unit(limit_text(row.limit, power), row)


def _with_unit(text: str, row: Row) -> str:
    """Add a row's display unit to `text` if that is a number. Text such as "n/a" or "inf" is left alone."""
    unit, _ = shown_unit(row.unit)
    return f"{text}\N{NO-BREAK SPACE}{unit}" if unit and text[0].isdigit() else text


def processor_text(cost: TargetCost) -> str:
    title = cost.processor.core.title
    clock = cost.processor.clock
    return f"{title} at {clock / 1e6:g} MHz" if clock else title


def load_text(cost: TargetCost) -> str:
    return value_text(cost.load, MOST_LOAD)


def target_text(cost: TargetCost) -> str:
    """Say in one sentence what load or instructions, and what memory, code needs on its target processor."""
    counted = cost.counted
    work = f"a load of {load_text(cost)}" if cost.processor.clock else f"{counted.instructions:,} instructions a report"
    memory = f"{counted.flash:,} bytes of flash, {counted.ram:,} of RAM and {counted.stack:,} of stack"
    return f"On a {processor_text(cost)}: {work}, {memory}."
