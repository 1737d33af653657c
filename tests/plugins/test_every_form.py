"""One method in every form and language: the space vector is the phasor, and its last turn the frequency."""

import shutil

import numpy as np
from distributed import Client

import campaign
from tests.helpers import needs, spec_of, write
from tests.processes import Cluster

PYTHON = """
import numpy as np

def record(x, fs):
    v = np.sqrt(2) / 3 * x @ np.exp(2j * np.pi / 3 * np.arange(3))
    return v, np.angle(v / np.roll(v, 1)) * fs / (2 * np.pi), None

def window(x, fs):
    return [None if values is None else values[1] for values in record(x, fs)]

def reports(x, fs):
    return [None if values is None else values[::16] for values in record(x, fs)]

class sample:
    last = [1, 0, 0]
    def step(self, x, fs):
        pair, self.last = np.array([self.last, x]), x
        return window(pair, fs)

class block(sample):
    def step(self, x, fs):
        return [sample.step(self, one, fs) for one in x][-1]
"""
C = """
#include <math.h>
#include <string.h>
static double re(const double *x) { return sqrt(2) / 3 * (x[0] - (x[1] + x[2]) / 2); }
static double im(const double *x) { return (x[1] - x[2]) / sqrt(6); }
static int one(const double *last, const double *x, double fs, double *out)
{
    out[0] = hypot(re(x), im(x)), out[1] = atan2(im(x), re(x));
    out[2] = remainder(out[1] - atan2(im(last), re(last)), 2 * M_PI) * fs / (2 * M_PI);
    return 0;
}
int window(const double *x, long n, double fs, double f0, double out[4]) { return one(x, x + 3, fs, out); }
int record(const double *x, long n, double fs, double f0, double *out)
{
    for (long i = 1; i < n; i++) one(x + 3 * i - 3, x + 3 * i, fs, out + 4 * i);
    return 0;
}
int reports(const double *x, long n, double fs, double f0, double *out)
{
    for (long i = 16; i < n; i += 16) one(x + 3 * i - 3, x + 3 * i, fs, out + i / 4);
    return 0;
}
int sample(const double *x, long n, double fs, double f0, double out[4])
{
    static double last[3];
    one(last, x, fs, out);
    memcpy(last, x, sizeof last);
    return 0;
}
int block(const double *x, long n, double fs, double f0, double out[4])
{
    for (long i = 0; i < n; i++) sample(x + 3 * i, 1, fs, f0, out);
    return n != 4;
}
"""
MATLAB = {
    "record": "v = sqrt(2) / 3 * x * exp(2i * pi / 3 * (0:2).'); phasor = v; frequency = angle(v ./ circshift(v, 1)) * fs / 2 / pi;",
    "window": "[p, f] = m_record(x, fs); phasor = p(2); frequency = f(2);",
    "reports": "[p, f] = m_record(x, fs); phasor = p(1:16:end); frequency = f(1:16:end);",
    "sample": "persistent last; if isempty(last), last = [1 0 0]; end\n[phasor, frequency] = m_window([last; x(:).'], fs); last = x(:).';",
    "block": "for i = 1:4, [phasor, frequency] = m_sample(x(i, :), fs); end",
}


@needs("cc")
@needs("c++")
@needs("octave")
def test_all_give_one_table_on_a_worker_that_cannot_see_the_code(tmp_path):
    folder, estimators = tmp_path / "user", []
    for name, source in {"own.py": PYTHON, "own.c": C, "own.cpp": C}.items():
        write(folder / name, source)
    for form, body in MATLAB.items():
        write(folder / f"m_{form}.m", f"function [phasor, frequency] = m_{form}(x, fs)\n{body}\nend")
        names = [*(f"user/own.{end}:{form}" for end in ("py", "c", "cpp")), f"user/m_{form}.m"]
        keys = {"window": {"length": 3}, "block": {"length": 4, "lead_in": 0.04}}.get(form, {"lead_in": 0.04})
        estimators.append({"algorithm": names, "form": form, "convention": {"phases": "together"}} | keys)
    tests = [{"kind": "frequency", "frequency": [48, 51]}, {"kind": "ramp", "rate": 1, "span": 0.2}]
    spec = campaign.load_spec(spec_of(estimators, tests, phases=3, duration=0.1, trials=1, acquisition={"snr_db": 60}))
    shutil.rmtree(folder)

    with Cluster(tmp_path / "cluster", workers=1) as cluster, Client(cluster.address) as client:
        summary = campaign.summarize(campaign.submit(spec, "out.zarr", client))
    table = summary.query("metric in ['tve', 'fe']").pivot(
        index=["test", "metric"], columns="estimator", values="value"
    )
    assert table.shape == (4, 20)
    assert (table.loc["frequency", "tve"] < 0.3).all()  # the noise of one sample is 0.08 % RMS
    np.testing.assert_allclose(table, table.iloc[:, [0] * 20], rtol=1e-8, equal_nan=False)
