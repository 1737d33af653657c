"""Seeded estimators as engineers write them, each with the keys that call it as its author meant.

A method's code leaves an RMS phasor in `z`, Hz in `f` and Hz/s, if it has them, in `df`. Its angle is that at a window's
centre, or else against the nominal clock. The author's units, outputs and fault are then written around it.
"""

import random
from textwrap import dedent, indent
from typing import NamedTuple

KINDS = ("sound", "poor", "extra outputs", "faulty")


class Generated(NamedTuple):
    source: str
    """The text of own.py."""
    name: str
    top: dict
    """The spec's top-level keys that the code is written for."""
    keys: dict
    """The right [[estimator]] keys, apart from algorithm."""
    kind: str
    about: str


class Method(NamedTuple):
    about: str
    form: str
    body: str
    state: str = ""
    length: int = 0
    delay: float = 0
    three_phase: bool = False


def windowed_dft(rng, n, poor):
    taper = rng.choice(["ones", "ones", "hamming"] if poor else ["hanning", "blackman", "bartlett"])
    short, hop = poor and rng.random() < 0.6, rng.choice([1, 2])
    body = f"""
        hop = {hop if poor else "round(fs / f0 / 2)"}
        size = {n if short else "len(x) - 2 * hop"}
        w = np.{taper}(size)
        tau = (np.arange(size) - (size - 1) / 2) / fs
        kernel = np.sqrt(2) * w * np.exp(-2j * np.pi * f0 * tau) / w.sum()
        early, z, late = (kernel @ x[k * hop : k * hop + size] for k in range(3))
        turn = np.exp(-2j * np.pi * f0 * hop / fs)
        first, second = np.angle(z / early * turn), np.angle(late / z * turn)
        f = f0 + (first + second) * fs / (4 * np.pi * hop)
        df = (second - first) * (fs / hop) ** 2 / (2 * np.pi)
    """
    if short:
        return Method(f"one-cycle DFT ({taper})", "window", body, length=n + 2 * hop)
    droop = "" if poor else "    z = z * w.sum() / (w @ np.cos(2 * np.pi * (f - f0) * tau))"
    return Method(f"DFT ({taper})", "window", body + droop)


def interpolated_dft(rng, n, poor):
    size = n * (2 if poor else rng.choice([4, 5, 6]))
    body = f"""
        size = {size}
        bins = np.fft.rfft(x * (0.5 - 0.5 * np.cos(2 * np.pi * np.arange(size) / size))) * 4 / size
        k = round(f0 * size / fs)
        below, top, above = np.abs(bins[k - 1 : k + 2])
        delta = 2 * (above - below) / (below + 2 * top + above)
        f = (k + delta) * fs / size
        z = bins[k] * {"1" if poor else "(1 - delta**2) / np.sinc(delta)"} / np.sqrt(2)
        z = z * np.exp(1j * np.pi * (k - f / fs))
    """
    return Method("interpolated DFT", "window", body, length=size)


def taylor_fit(rng, n, poor):
    order = 1 if poor else rng.choice([2, 3])
    body = f"""
        tau = (np.arange(len(x)) - (len(x) - 1) / 2) / fs
        basis = np.exp(2j * np.pi * f0 * tau)[:, None] * tau[:, None] ** np.arange({order + 1})
        p = np.linalg.lstsq(np.hstack([basis, basis.conj()]), x, rcond=None)[0]
        z = np.sqrt(2) * p[0]
        f = f0 + (p[1] / p[0]).imag / (2 * np.pi)
    """
    rocof = "" if poor else "    df = (2 * p[2] / p[0] - (p[1] / p[0]) ** 2).imag / (2 * np.pi)"
    return Method(f"Taylor least squares of order {order}", "window", body + rocof)


def zero_crossings(rng, n, poor):
    body = f"""
        i = np.flatnonzero((x[:-1] < 0) != (x[1:] < 0))
        crossings = (i + {rng.choice(["0.5", "0.5", "x[i] / (x[i] - x[i + 1])"]) if poor else "x[i] / (x[i] - x[i + 1])"}) / fs
        f = 0.5 / {"(crossings[2] - crossings[0]) * 2" if poor else "np.polyfit(np.arange(len(i)), crossings, 1)[0]"}
        arg = 2 * np.pi * {"f0" if poor else "f"} * (np.arange(len(x)) - (len(x) - 1) / 2) / fs
        a, b = np.linalg.lstsq(np.column_stack([np.cos(arg), np.sin(arg)]), x, rcond=None)[0]
        z = (a - 1j * b) / np.sqrt(2)
    """
    return Method("zero crossings and a sine fit", "window", body)


CLARKE = "(2 * va - vb - vc) / 3 + 1j * (vb - vc) / np.sqrt(3)"


def fir_demodulator(rng, n, poor):
    taper = rng.choice(["ones", "hamming"] if poor else ["hanning", "blackman", "bartlett"])
    taps = n * (1 if poor else rng.choice([2, 4] if taper == "bartlett" else [3, 4])) // 2 * 2 + 1
    three_phase, causal = not poor and rng.random() < 0.4, rng.random() < 0.5
    body = f"""
        v = {f"({CLARKE}) / np.sqrt(2)" if three_phase else "np.sqrt(2) * x"}
        count = np.arange(len(v))
        h = np.{taper}({taps})
        h /= h.sum()
        z = np.convolve(v * np.exp(-2j * np.pi * f0 * count / fs), h{")[: len(v)]" if causal else ', "same")'}
        theta = np.unwrap(np.angle(z))
        hop = {1 if poor else n // 2}
        f = f0 + (np.roll(theta, -hop) - np.roll(theta, hop)) * fs / (4 * np.pi * hop)
        df = (np.roll(f, -hop) - np.roll(f, hop)) * fs / (2 * hop)
    """
    droop = (
        ""
        if poor
        else f"    z = z / (1 - 2 * (np.pi * (f - f0) / fs) ** 2 * (h @ (np.arange({taps}) - {taps // 2}) ** 2))"
    )
    form, delay = rng.choice(["record", "reports"]), taps // 2 * causal
    return Method(f"FIR demodulator ({taper})", form, body + droop, delay=delay, three_phase=three_phase)


def iir_demodulator(rng, n, poor):
    gain = round((3 if poor else 2) / n, 3)
    body = f"""
        count = np.arange(len(x))
        z = (np.sqrt(2) * x * np.exp(-2j * np.pi * f0 * count / fs)).tolist()
        for _ in range({2 if poor else 4}):  # forwards and backwards in turn
            for i in range(1, len(z)):
                z[i] = z[i - 1] + {gain} * (z[i] - z[i - 1])
            z.reverse()
        z = np.array(z)
        theta = np.unwrap(np.angle(z))
        f = f0 + (np.roll(theta, -{n // 2}) - np.roll(theta, {n // 2})) * fs / (2 * np.pi * {n // 2 * 2})
        df = (np.roll(f, -{n // 2}) - np.roll(f, {n // 2})) * fs / {n // 2 * 2}
    """
    droop = "" if poor else f"    z = z * abs((1 - (1 - {gain}) * np.exp(2j * np.pi * (f - f0) / fs)) / {gain}) ** 4"
    return Method("zero-phase IIR demodulator", rng.choice(["record", "reports"]), body + droop)


def sliding_dft(rng, n, poor):
    """Moving averages in cascade. The phasor is held back to the middle of the angle differences."""
    stages, hop = 1 if poor else 2, 1 if poor else n // 2
    state = f"self.lines = [deque([0j] * {n}) for _ in range({stages})]\nself.sums = [0j] * {stages}\n"
    state += f"self.past = deque([1 + 0j] * {2 * hop + 1}, {2 * hop + 1})"
    body = f"""
        v = math.sqrt(2) * x * cmath.exp(-2j * np.pi * f0 * count / fs)
        for k, line in enumerate(self.lines):
            line.append(v)
            self.sums[k] += v - line.popleft()
            v = self.sums[k] / {n}
        self.past.append(v)
        z = self.past[{hop}]
        first, second = cmath.phase(z * self.past[0].conjugate()), cmath.phase(v * z.conjugate())
        f = f0 + (first + second) * fs / (4 * np.pi * {hop})
        df = (second - first) * (fs / {hop}) ** 2 / (2 * np.pi)
    """
    droop = "" if poor else "    z *= 1 + (np.pi * (f - f0) / f0) ** 2 / 3"
    return Method("sliding DFT", "sample", body + droop, state, delay=stages * (n - 1) / 2 + hop)


def pll(rng, n, poor):
    three_phase = rng.random() < 0.5
    natural = rng.choice([12, 18] if poor else [90, 120] if three_phase else [55, 65])
    error = f"({CLARKE}) / carrier - self.peak" if three_phase else "2 * (x - self.peak * carrier.real) / carrier"
    state = "self.theta = self.integral = self.smooth = self.slope = 0.0\nself.peak = 1.4"
    body = f"""
        kp, ki = {round(1.4 * natural)}, {natural**2}
        carrier = cmath.exp(1j * self.theta)
        error = {error}
        self.peak += {natural} * error.real / fs
        slip = error.imag / 1.414
        self.integral += ki * slip / fs
        self.smooth += 40 * (slip - self.smooth) / fs
        self.slope += 40 * (ki * self.smooth - self.slope) / fs
        z = self.peak / math.sqrt(2) * carrier * cmath.exp(-2j * np.pi * f0 * count / fs)
        f = f0 + (self.integral + {"0" if poor else "kp * self.smooth - ki * self.smooth / fs / 2"}) / (2 * np.pi)
        df = self.slope / (2 * np.pi)
        self.theta = (self.theta + (2 * np.pi * f0 + self.integral + kp * slip) / fs) % (2 * np.pi)
    """
    if not three_phase:  # a negative amplitude would lock half a turn away
        body += "    self.peak = max(self.peak, 0.1)"
    return Method("SRF-PLL" if three_phase else "enhanced PLL", "sample", body, state, three_phase=three_phase)


METHODS = [windowed_dft] * 3 + [fir_demodulator] * 3 + [pll, sliding_dft] * 2
METHODS += [interpolated_dft, taylor_fit, zero_crossings, iir_demodulator]

FREQUENCIES = {
    "absolute": "f",
    "deviation": "f - f0",
    "deviation_mhz": "1000 * (f - f0)",
    "per_unit": "f / f0",
    "rad/s": "2 * np.pi * f",
    "deviation_rad/s": "2 * np.pi * (f - f0)",
}
EXTRAS = {"valid": "abs(z) > 0.1", "alarm": "1.0 * (abs(f - f0) > 3)", "period": "1 / f", "lead": "np.angle(z * 1j)"}
WINDOW_EXTRAS = {
    "rms": "np.sqrt(np.mean(x**2))",
    "offset": "np.mean(x)",
    "residual": "abs(np.mean(x**2) - abs(z) ** 2)",
    "thd": "np.sqrt(abs(np.mean(x**2) / abs(z) ** 2 - 1))",
    "third": "np.sqrt(2) * np.mean(x * np.exp(-6j * np.pi * f0 * np.arange(len(x)) / fs))",
}
SERIES_EXTRAS = {"counter": "count", "level": "abs(z) ** 2", "sag": "1 - abs(z)"}

FAULTS = [  # what is wrong, the right text, and the wrong text
    ("time tags at a wrong interval", "len(rows)) / fps", "len(rows)) / (fps + 1)"),
    ("time tags in samples", "np.arange(len(rows)) / fps", "rows"),
    ("angle not unwrapped", "np.unwrap(np.angle(z))", "np.angle(z)"),
    ("atan2 swapped", "arctan2(z.imag, z.real)", "arctan2(z.real, z.imag)"),
    ("atan for atan2", "arctan2(z.imag, z.real)", "arctan(z.imag / (z.real + 1e-30))"),
    ("57 degrees to the radian", "180 / np.pi", "57"),
    ("phases b and c swapped", "(vb - vc)", "(vc - vb)"),
    ("power-invariant Clarke gain", CLARKE, f"np.sqrt(1.5) * ({CLARKE})"),
    ("root of 2 rounded to 1.4", "np.sqrt(2)", "1.4"),
    ("pi rounded to 3.14", "-2j * np.pi * f0 * count", "-2j * 3.14 * f0 * count"),
    ("sign of the deviation", "f = f0 + ", "f = f0 - "),
    ("deviation doubled", "(4 * np.pi * ", "(2 * np.pi * "),
    ("ROCOF's sign", "(second - first)", "(first - second)"),
    ("ROCOF per sample", "np.roll(f, hop)) * fs", "np.roll(f, hop))"),
    ("frequency stuck at nominal", "# outputs", "f = np.clip(f, f0 - 1e-3, f0 + 1e-3)\n# outputs"),
    ("gain halved", "# outputs", "z = z / 2\n# outputs"),
    ("angle's sign", "# outputs", "z = np.conj(z)\n# outputs"),
]


def referred(rng, method):
    """Choose the phasor's conventions. Returns them, and the lines that convert `z` to them."""
    convention, lines = {}, []
    if method.form == "window":
        at = rng.choice(["centre", "centre", "start", "end", "clock"])
        if rate := {"start": "-1j * np.pi * f", "end": "1j * np.pi * f", "clock": "-1j * np.pi * f0"}.get(at):
            lines.append(f"z = z * np.exp({rate} * (len(x) - 1) / fs)")
    elif (at := rng.choice(["centre", "clock"])) == "centre":
        instant = f"(count - {method.delay:g})" if method.delay else "count"
        lines.append(f"z = z * np.exp(2j * np.pi * f0 * {instant} / fs)")
    if at != "centre":
        convention["phase_at"] = at
    for key, value, factor, chance in [("magnitude", "peak", "2**0.5", 0.4), ("reference", "sine", "1j", 0.2)]:
        if rng.random() < chance:
            convention[key] = value
            lines.append(f"z = z * {factor}")
    return convention, lines


def outputs_of(rng, method, convention, extra):
    """Choose the outputs, as (role, the author's name, expression), and add their units to `convention`."""
    outputs = [("phasor", "X", "z")]
    if rng.random() < 0.6:
        degrees = rng.random() < 0.5
        convention |= {"angle": "degrees"} if degrees else {}
        angle = "np.arctan2(z.imag, z.real)" + " * 180 / np.pi" * degrees
        outputs = [("magnitude", "amp", "abs(z)"), ("angle", "phi", angle)]
    if (unit := rng.choice(["absolute"] * 4 + list(FREQUENCIES))) != "absolute":
        convention["frequency"] = unit
    outputs.insert(rng.choice([0, 2, 2, 2]), ("frequency", "f_est", FREQUENCIES[unit]))
    if "df =" in method.body and rng.random() < (0.5 if extra else 0.85):
        convention |= {"rocof": "rad/s2"} if "rad" in unit else {}
        outputs.append(("rocof", "f_dot", "2 * np.pi * df" if "rad" in unit else "df"))
    choices = EXTRAS | (WINDOW_EXTRAS if method.form == "window" else SERIES_EXTRAS)
    for name in rng.sample(sorted(choices), rng.choice([1, 1, 2, 3]) if extra else 0):
        outputs.insert(rng.choice([len(outputs), rng.randrange(len(outputs))]), ("_", name, choices[name]))
    return outputs


def returning(rng, method, convention, extra):
    """The lines that return the outputs. Adds `returns` to `convention` where the runner needs it."""
    outputs, lines = outputs_of(rng, method, convention, extra), []
    if method.form == "reports":
        lines = ["rows = np.arange(0, len(z), round(fs / fps))"]
        outputs = [(role, name, f"({value})[rows]") for role, name, value in outputs]
        if rng.random() < 0.6:
            late = f" - {method.delay:g} / fs" if method.delay else ""
            outputs.insert(rng.choice([0, len(outputs)]), ("time", "stamp", f"np.arange(len(rows)) / fps{late}"))
    roles = [role for role, _, _ in outputs]
    style = rng.choice(["tuple"] * 4 + ["own names"] + ["known names"] * (not extra))
    usual = roles in (["phasor", "frequency", "rocof"], ["magnitude", "angle", "frequency", "rocof"])
    if style == "own names" or (style == "tuple" and not usual):
        convention["returns"] = roles
    lines += [f"{name} = {value}" for _, name, value in outputs]
    if style == "tuple":
        return [*lines, "return " + ", ".join(name for _, name, _ in outputs)]
    fields = (f'"{role if style == "known names" else name}": {name}' for role, name, _ in outputs)
    return [*lines, "return {" + ", ".join(fields) + "}"]


def wrapped(rng, method, body):
    """The name and source of a function, or of a class for the sample form."""
    inputs = "x"
    if method.three_phase and (inputs := rng.choice(["x", "va, vb, vc"])) == "x":
        body = f"va, vb, vc = {'x' if method.form == 'sample' else 'x.T'}\n{body}"
    if method.form != "sample":
        name, rates = (
            rng.choice(["estimate", "pmu", "measure"]),
            "fs, f0, fps" if method.form == "reports" else "fs, f0",
        )
        return name, f"import numpy as np\n\n\ndef {name}({inputs}, {rates}):\n{indent(body, ' ' * 4)}\n"
    state = indent(f"self.fs, self.f0, self.count = fs, f0, 0\n{method.state}", " " * 8)
    body = indent(f"fs, f0, count = self.fs, self.f0, self.count\nself.count += 1\n{body}", " " * 8)
    imports = (
        "import cmath\nimport math\n" + "from collections import deque\n" * ("deque" in state) + "\nimport numpy as np"
    )
    methods = f"    def __init__(self, fs, f0):\n{state}\n\n    def step(self, {inputs}):\n{body}\n"
    return "Tracker.step", f"{imports}\n\n\nclass Tracker:\n{methods}"


def generated(seed: int) -> Generated:
    """Seeds take the kinds in turn, and faulty ones the faults."""
    rng, (turn, k) = random.Random(seed), divmod(seed, len(KINDS))
    while not (program := drawn(rng, KINDS[k], FAULTS[turn % len(FAULTS)])):
        pass
    return program


def drawn(rng, kind, fault):
    """A program of this kind, or None if it should have the fault and has no place for it."""
    nominal, per_cycle = rng.choice([50, 50, 60]), rng.choice([8, 12, 16, 20, 24])
    write = rng.choice(METHODS + [windowed_dft] * 4 * (kind == "poor"))
    if write is zero_crossings:  # linear interpolation needs close samples
        per_cycle = 32 if nominal == 50 else 24
    method = write(rng, per_cycle, poor=kind == "poor")
    convention, conversions = referred(rng, method)
    ending = returning(rng, method, convention, extra=kind == "extra outputs")
    body, about = "\n".join([dedent(method.body).strip(), *conversions, "# outputs", *ending]), method.about
    if kind == "faulty":
        what, right, wrong = fault
        if right not in body or ("ROCOF" in what and "f_dot" not in body):
            return None
        body, about = body.replace(right, wrong, 1), f"{about}: {what}"
    name, source = wrapped(rng, method, body)

    top, keys = {"sampling_rate": nominal * per_cycle, "nominal_frequency": nominal}, {"form": method.form}
    if method.form == "window":
        keys = {"length": method.length} if method.length else {"cycles": 4}
    if method.three_phase:
        top["phases"], convention["phases"] = 3, "together"
    if method.delay:
        convention["delay"] = method.delay
    return Generated(source, name, top, keys | ({"convention": convention} if convention else {}), kind, about)
