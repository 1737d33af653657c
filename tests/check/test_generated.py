"""`check --fix` restores the keys of generated estimators, or asks. It never writes keys that score them otherwise."""

import tomllib
from pathlib import Path

import pytest

from tests.check.generated import generated
from tests.helpers import cli, worst, write

SPEC = """
class = "P"
sampling_rate = 400
phases = {phases}
trials = 2
acquisition = {{adc_bits = 20}}

[[estimator]]
algorithm = "own.py:{name}"
cycles = 5
"""
RAMP = {"kind": "ramp", "rate": 1, "span": 1, "exclusion": 0.2}


def outcome(seed):
    source, name, keys = generated(seed)
    write(Path("own.py"), source)
    phases = 3 if "phases" in keys["convention"] else 1
    spec = write(Path("own.toml"), SPEC.format(name=name, phases=phases))
    result = cli("check", "--fix", spec)
    (found,) = tomllib.loads(spec.read_text())["estimator"]
    if result.exit_code:
        return "asked" if found.keys() == {"algorithm", "cycles"} else f"wrong: {keys} {result.stdout}"
    top = {"sampling_rate": 400, "phases": phases, "acquisition": {"adc_bits": 20}}
    ours, right = (worst(table, RAMP, **top) for table in (found, keys | {"algorithm": found["algorithm"]}))
    assert right["tve"] < 0.5, "the estimator is not sound"
    same = all(ours[name] == pytest.approx(right[name], rel=0.2, abs=1e-4) for name in ("tve", "fe", "rfe"))
    return "restored" if same else f"wrong: {keys} {result.stdout}"


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(1, 6))
def test_stripped_keys_are_restored(seed):
    assert outcome(seed) == "restored"
