"""The parts of scipy.signal that are loaded alone, against the package itself."""

import subprocess
import sys

import numpy as np
from scipy import signal

from campaign.estimators.kernels import scipy_signal

ALONE = """
import sys
import numpy as np
from campaign.estimators.kernels.scipy_signal import get_window, remez

taps = remez(197, [0, 4.6, 25.7, 400], [1, 0], weight=[1, 1400], fs=800, maxiter=100)
window = get_window(("kaiser", 8), 64, fftbins=True)
assert "scipy.signal" not in sys.modules

from scipy import signal

assert np.array_equal(taps, signal.remez(197, [0, 4.6, 25.7, 400], [1, 0], weight=[1, 1400], fs=800, maxiter=100))
assert np.array_equal(window, signal.windows.kaiser(64, 8, sym=False))
"""


def test_the_parts_give_the_packages_results_without_it_and_leave_it_usable():
    done = subprocess.run([sys.executable, "-W", "error", "-c", ALONE], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def test_the_whole_package_is_used_if_a_part_is_not_found(monkeypatch):
    def missing(name):
        raise ImportError(name)

    monkeypatch.setattr(scipy_signal, "_submodule", missing)
    arguments, options = (31, [0, 10, 60, 400], [1, 0]), {"weight": [1, 10], "fs": 800, "maxiter": 100}
    np.testing.assert_array_equal(scipy_signal.remez(*arguments, **options), signal.remez(*arguments, **options))
    np.testing.assert_allclose(scipy_signal.get_window(("kaiser", 8), 33, fftbins=False), np.kaiser(33, 8), atol=1e-14)
