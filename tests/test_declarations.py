"""An acquisition axis and a metric each take one declaration. A copy of the package gets one of each."""

import os
import shutil
import subprocess
import sys

import pytest

from tests.helpers import ROOT

AXIS = """
    gain_error: float = _axis(
        default=0.0, accepts=NumberOrInfinity, help="Error of the gain.", title="gain error", unit="p.u.", label="gain+{}"
    )
"""
GAIN = "        x *= 1 + self._acquisition.gain_error\n"
METRIC = '    "vector_error": Metric("vector error", "p.u.", "phasor", _absolute_error),\n'


def insert(path, before, text):
    source = path.read_text("utf-8")
    assert source.count(before) == 1
    path.write_text(source.replace(before, text + before), "utf-8")


@pytest.mark.slow
def test_an_added_axis_and_metric_reach_the_store_the_search_and_every_report(tmp_path):
    package = shutil.copytree(ROOT / "campaign", tmp_path / "patched/campaign")
    insert(package / "signals/acquisition.py", "\n    @property\n    def non_ideal", AXIS)
    insert(package / "signals/acquisition.py", "        self._add_noise(x, trials)\n", GAIN)
    insert(package / "standard/metrics.py", '    "tve_response_time":', METRIC)
    environment = os.environ | {"PYTHONPATH": os.pathsep.join([str(package.parent), str(ROOT)])}
    script = [sys.executable, "-m", "tests.added_declarations"]
    done = subprocess.run(script, cwd=tmp_path, env=environment, capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stderr
