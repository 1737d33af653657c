"""Sound estimators in every calling convention that the keys can express, each with its right keys."""

import random

SOURCE = """
import cmath, math
import numpy as np

FS, F0, N = 400, 50, 8
KEYS = {keys!r}
TAPS = np.convolve(np.convolve(np.ones(N), np.ones(N)), np.ones(N + 1)) / (N * N * (N + 1))
CLARKE = np.exp(2j * np.pi * np.arange(3) / 3) / 3

def taken(x):
    "The samples as one signal, whose positive-frequency part is the phasor's. Only integers can be shifted."
    scale = KEYS.get("scale", 1)
    x = np.asarray(x) << 0 if scale == "codes" else np.asarray(x)
    return 2**0.5 * (x @ CLARKE if KEYS.get("phases") else x + 0)

def given(p, before, after, elapsed, half):
    "The outputs, from the baseband phasor at `elapsed` seconds after x began, and half a cycle to either side."
    if KEYS.get("scale") == 230:
        p = np.where(abs(p) > 20, p, np.nan)[()]  # it reports nothing under 20 V
    a, b = np.angle(p / before), np.angle(after / p)
    f, r = F0 + (a + b) * F0 / (2 * np.pi), (b - a) * 4 * F0**2 / (2 * np.pi)
    turns = {{"centre": F0 * elapsed, "clock": 0, "start": F0 * elapsed - f * half, "end": F0 * elapsed + f * half}}
    p = p * np.exp(2j * np.pi * turns[KEYS["phase_at"]])
    p = p * (2**0.5 if KEYS["magnitude"] == "peak" else 1) * (1j if KEYS["reference"] == "sine" else 1)
    frequency = {{
        "absolute": f, "deviation": f - F0, "deviation_mhz": 1e3 * (f - F0), "per_unit": f / F0,
        "rad/s": 2 * np.pi * f, "deviation_rad/s": 2 * np.pi * (f - F0),
    }}[KEYS["frequency"]]
    angle = np.angle(p, deg=KEYS["angle"] == "degrees")
    values = {{
        "phasor": {phasor}, "magnitude": abs(p), "angle": angle, "frequency": frequency, "_": 0 * f + 7,
        "rocof": r * (2 * np.pi if KEYS["rocof"] == "rad/s2" else 1), "phasor[1]": np.stack([0 * p, p], -1),
    }}
    return tuple(values[role] for role in KEYS["returns"])

def baseband(x):
    return np.convolve(taken(x) * np.exp(-2j * np.pi * np.arange(len(x)) / N), TAPS, "same")

def window(x):
    p, k = baseband(x), len(x) // 2 - KEYS["delay"]
    return given(p[k], p[k - N // 2], p[k + N // 2], k / FS, (len(x) - 1) / 2 / FS)

def record(x):
    p = np.roll(baseband(x), KEYS["delay"])
    return given(p, np.roll(p, N // 2), np.roll(p, -N // 2), (np.arange(len(x)) - KEYS["delay"]) / FS, 0)

def reports(x):
    return tuple(np.asarray(values)[..., ::N] if isinstance(values, tuple) else values[::N] for values in record(x))

class sample:
    def __init__(self):
        self.x, self.p = [0j] * len(TAPS), [1] * 30

    def __call__(self, x):
        self.x.append(complex(taken(x)) * cmath.exp(-2j * math.pi * (len(self.x) - len(TAPS)) / N))
        self.p.append(TAPS @ self.x[-len(TAPS) :] or 1)
        k = len(TAPS) // 2 - KEYS["delay"] - 1
        return given(self.p[k], self.p[k - N // 2], self.p[k + N // 2], (len(self.p) - 31 - KEYS["delay"]) / FS, 0)
"""


def generated(seed):
    """Return an estimator's source, the name of its entry point, and its right keys."""
    pick = random.Random(seed).choice
    form = pick(["window", "record", "reports", "sample"])
    phasor = pick([["phasor"], ["magnitude", "angle"], ["phasor[1]"], ["pair"]])
    returns = [*phasor, *pick([["frequency", "rocof"], ["frequency"]]), *pick([[], ["_"]])]
    random.Random(seed).shuffle(returns)
    convention = {
        "magnitude": pick(["rms", "peak"]),
        "phase_at": pick(["centre", "clock", "start", "end"] if form == "window" else ["centre", "clock"]),
        "angle": pick(["radians", "degrees"]) if phasor in (["magnitude", "angle"], ["pair"]) else "radians",
        "reference": pick(["cosine", "sine"]),
        "frequency": pick(["absolute", "deviation", "deviation_mhz", "per_unit", "rad/s", "deviation_rad/s"]),
        "rocof": pick(["Hz/s", "rad/s2"]),
        "delay": pick({"window": [0, 0, -3, 2], "sample": [15, 17]}.get(form, [0, 3, 15])),
        "returns": [role.replace("pair", "phasor") for role in returns],
    }
    convention |= pick([{}, {}, {"scale": 230}, {"scale": "codes"}]) | pick([{}, {"phases": "together"}])
    source = SOURCE.format(keys=convention, phasor="(abs(p), angle)" if phasor == ["pair"] else "p")
    return source, form, {"form": form, "convention": convention} | ({"cycles": 5} if form == "window" else {})
