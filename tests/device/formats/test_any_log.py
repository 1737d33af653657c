"""One log in many shapes: each is read as the clean one is, or refused with the cause."""

import math
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from campaign.device.formats.replies.choices import parse_choices
from campaign.device.formats.replies.dated_log import read_dated_log
from campaign.errors import InputError

ROWS = np.arange(4)
UNITS = {
    "Mag": {"": 1, " (V)": 1, " (kV)": 1e-3, " [V peak]": math.sqrt(2)},
    "Ang": {" (deg)": 180 / math.pi, " [rad]": 1, " mrad": 1e3},
    "Real": {"": 1, " (kV)": 1e-3},
    "Freq": {"": 1, " (Hz)": 1, " (mHz)": 1e3},
    "ROCOF": {"": 1, " (mHz/s)": 1e3},
}
NAMINGS = [
    ("PMU 1", "PMU 2", "PMU 12"),
    ("North", "South", "East"),
    ("Bay A", "Bay B", "Bay C"),
    ("pmu1", "pmu2", "pmu3"),
]


def values_of(pmu, phasor):
    magnitude, angle = 230.0 + 10 * pmu + phasor + ROWS / 8, 0.1 * pmu + 0.01 * phasor + ROWS / 4
    parts = {"Real": magnitude * np.cos(angle), "Imag": magnitude * np.sin(angle)}
    return {"Mag": magnitude, "Ang": angle, "Freq": 50.1 + pmu / 10 + 0 * ROWS, "ROCOF": pmu + 0.5 + 0 * ROWS} | parts


@st.composite
def logs(draw):
    """A log's columns, the options that choose one phasor, and that phasor's PMU and number."""
    names, phasors = (
        draw(st.sampled_from(NAMINGS))[: draw(st.integers(1, 3))],
        draw(st.sampled_from([["V1"], ["VA", "V1"]])),
    )
    joint, parts = draw(st.sampled_from(" :_.")), draw(st.sampled_from([("Mag", "Ang"), ("Real", "Imag")]))
    columns = {"Timestamp": [f"2025-05-20 12:00:01.{20 * row:03d}" for row in ROWS]}
    for pmu, name in enumerate(names):
        sources = [(k, [name, phasor], part) for k, phasor in enumerate(phasors) for part in parts]
        for k, words, quantity in [*sources, (0, [name], "Freq"), (0, [name], "ROCOF")]:
            unit, factor = draw(st.sampled_from(sorted(UNITS[quantity.replace("Imag", "Real")].items())))
            columns[joint.join([*words, quantity]) + unit] = [
                repr(float(v * factor)) for v in values_of(pmu, k)[quantity]
            ]
    order = draw(st.permutations(list(columns)))
    pmu, phasor = draw(st.integers(0, len(names) - 1)), draw(st.integers(0, len(phasors) - 1))
    leading = [heading for heading in order if parts[0] in heading]
    (heading,) = (h for h in leading if h.startswith(joint.join([names[pmu], phasors[phasor], ""])))
    options = [
        {"channel": f"{names[pmu]} {phasors[phasor]}"},
        {"channel": str(leading.index(heading) + 1)},
        {"columns": [f"{'real' if 'Real' in parts else 'magnitude'}={heading}"]},
    ]
    lost = draw(st.sampled_from([None, None, None, f"{names[pmu]}{joint}Freq"]))
    order = [heading for heading in order if not (lost and heading.startswith(lost))]
    return {heading: columns[heading] for heading in order}, draw(st.sampled_from(options)), pmu, phasor, bool(lost)


@settings(max_examples=150, deadline=None, derandomize=True, database=None)
@given(logs(), st.sampled_from(",;\t"))
def test_all_quantities_come_from_the_chosen_pmu(log, delimiter):
    columns, options, pmu, phasor, lacks_frequency = log
    rows = [list(columns), *zip(*columns.values(), strict=True)]
    (path := Path("log.csv")).write_text("".join(delimiter.join(row) + "\n" for row in rows))
    if lacks_frequency and any("Freq" in heading for heading in columns):
        with pytest.raises(InputError, match="another PMU"):
            read_dated_log(path, parse_choices(**options))
        return
    found, expected = read_dated_log(path, parse_choices(**options)), values_of(pmu, phasor)
    for name, values in {"Mag": found.magnitude, "Ang": found.angle, "ROCOF": found.rocof}.items():
        np.testing.assert_allclose(values, expected[name], atol=1e-12)
    assert found.frequency is None if lacks_frequency else np.allclose(found.frequency, expected["Freq"])
