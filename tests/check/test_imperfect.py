"""`check --fix` writes no wrong call for code that is poor, has extra outputs, or has real faults.

`python -m tests.check.test_imperfect FIRST LAST [OTHER ...]` counts the outcomes of a range of seeds.
"""

import sys
import tempfile
import tomllib
from collections import Counter
from contextlib import chdir
from pathlib import Path

import pytest
import tomlkit

from tests.check.imperfect import generated
from tests.helpers import cli, worst, write

SIGNALS = [
    {"kind": "ramp", "rate": 1, "span": 1, "exclusion": 0.2},
    {"kind": "amplitude_modulation", "modulation_frequency": 1.9, "duration": 1},
]


def scores(table, top):
    try:
        return [worst(table, test, **top)[name] for test in SIGNALS for name in ("tve", "fe", "rfe")]
    except AssertionError:  # it does not run with these keys
        return None


def flat(table):
    return {key: value for key, value in (table | table.get("convention", {})).items() if key != "convention"}


def outcome(seed):
    """Return "right"; "asked", if a problem is left to the user and each written key is right; or "wrong"."""
    code = generated(seed)
    write(Path("own.py"), code.source)
    given = {"algorithm": f"own.py:{code.name}", "cycles": 4}
    top = {"class": "P", "sampling_rate": code.top["sampling_rate"], "nominal_frequency": code.top["nominal_frequency"]}
    spec = write(Path("own.toml"), tomlkit.dumps(top | {"estimator": [given]}))
    result = cli("check", "--fix", spec)
    written = tomllib.loads(spec.read_text())
    (found,) = written.pop("estimator")
    right = code.keys | {"algorithm": given["algorithm"]}
    story = f"{code.kind}, {code.about}\n{right}\n{found}\n{result.stdout}"
    if written.get("phases", 1) > code.top.get("phases", 1):
        return "wrong", story
    if "time tags in samples" in code.about:  # they count the reports' instants exactly, so skipping them hides nothing
        right["convention"]["returns"] = [role.replace("time", "_") for role in right["convention"].get("returns", [])]
    ours, theirs = scores(found, written), scores(right, code.top)
    if ours and theirs and ours == pytest.approx(theirs, rel=0.05, abs=1e-6):
        return "right", story
    new = {key: value for key, value in flat(found).items() if given.get(key) != value and key != "lead_in"}
    if right.get("form") == "reports" and "time tags are all shifted" in result.stdout and "delay" in new:
        # Tags say their own time, so delays that differ by whole intervals score alike.
        interval = top["sampling_rate"] / top["nominal_frequency"]
        new = {key: value for key, value in new.items() if key != "delay" or (value - flat(right)[key]) % interval}
    if result.exit_code and all(flat(right).get(key) == value for key, value in new.items()):
        return "asked", story
    return "wrong", story


@pytest.mark.slow
@pytest.mark.parametrize("seed", [13, 69, 82, 114, 153, 181, 191, 253])
def test_no_wrong_call_is_written(seed):
    verdict, story = outcome(seed)
    assert verdict == "right" or (verdict == "asked" and generated(seed).kind != "sound"), story


if __name__ == "__main__":
    counts, (first, last, *others) = Counter(), map(int, sys.argv[1:])
    seeds = [*range(first, last + 1), *others]
    for seed in seeds:
        with tempfile.TemporaryDirectory() as folder, chdir(folder):
            verdict, story = outcome(seed)
        counts[generated(seed).kind, verdict] += 1
        print(seed, verdict, "" if verdict == "right" else story, flush=True)
    print(*(f"{kind}, {verdict}: {count}" for (kind, verdict), count in sorted(counts.items())), sep="\n")
