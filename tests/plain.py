"""Each method as a researcher would first write it: plain NumPy, one window or one sample at a time.

These share no code with the package. The tests compare the batched estimators with them, and the benchmarks
use them as the yardstick. Each takes one phase's samples, unless it says otherwise, and the reports' indices, and
returns an array of (phasor, frequency, ROCOF) per report.
"""

import cmath
import math
from functools import cache

import numpy as np
from scipy import optimize, signal

ROOT2 = np.sqrt(2)


def window_of(name, length, cycles, periodic=False):
    if name == "mir":
        n = np.arange(length) - (length - 1) / 2
        return (4 * cycles**2 + (4 * cycles**2 - 1) * np.cos(2 * np.pi * n / length)) / (8 * cycles**2 - 1)
    if name == "rv2":
        return signal.get_window("hann", length, periodic) ** 2
    return signal.get_window({"rectangular": "boxcar"}.get(name, name), length, periodic)


def half_of(cycles, fs, f0):
    return round(cycles * fs / f0 / 2)


def taylor_matrix(t, tones):
    columns = []
    for frequency, order in tones:
        cos, sin = np.cos(2 * np.pi * frequency * t), np.sin(2 * np.pi * frequency * t)
        for k in range(order + 1):
            power = (t / t[-1]) ** k
            columns += [power * cos, -power * sin]
    return np.array(columns).T


def measure(c, t, frequency, order=2):
    p = [(c[2 * k] + 1j * c[2 * k + 1]) / t[-1] ** k / ROOT2 if k <= order else np.nan for k in range(3)]
    a, b = p[1] / p[0], p[2] / p[0]
    return p[0], frequency + a.imag / (2 * np.pi), (b.imag - a.real * a.imag) / np.pi


def differenced(values, centres, fs):
    return np.append(np.nan, np.diff(values) * fs / np.diff(centres))


def tft(x, centres, fs, f0, cycles=2, window="rectangular", order=2, harmonics=1):
    half = half_of(cycles, fs, f0)
    t, w = np.arange(-half, half + 1) / fs, window_of(window, 2 * half + 1, cycles)
    matrix = w[:, None] * taylor_matrix(t, [(h * f0, order) for h in range(1, harmonics + 1)])
    fits = (np.linalg.lstsq(matrix, w * x[c - half : c + half + 1])[0] for c in centres)
    return np.array([measure(fit, t, f0, order) for fit in fits])


def tltft(x, centres, fs, f0, cycles, window="mir", memory=None):
    """With `memory`, the band-pass filter starts from rest that many cycles before each window."""
    half, harmonics = half_of(cycles, fs, f0), {2: 4, 3: 3, 4: 3}.get(cycles, 2)
    n = np.arange(-half, half + 1)
    t, w, mir = n / fs, window_of(window, len(n), cycles), window_of("mir", len(n), cycles)
    dft = mir * np.exp(-2j * np.pi * np.outer([cycles - 1, cycles, cycles + 1], n) / len(n))
    sections = signal.ellip(3, 0.009, 34, [0.9 * f0, 1.1 * f0], "bandpass", fs=fs, output="sos")
    filtered, results = signal.sosfilt(sections, x), []
    for c in centres:
        if memory:
            start = c - half - round(memory * fs / f0)
            filtered[start : c + half + 1] = signal.sosfilt(sections, x[start : c + half + 1])
        below, peak, above = np.abs(dft @ filtered[c - half : c + half + 1])
        side, alpha = (1, peak / above) if above > below else (-1, peak / below)
        p = (12 * cycles**2 + 4) / 9 - alpha / (9 * (alpha + 1) ** 2)
        u = (alpha - 1) * ((alpha + 1) ** 2 * (144 * cycles**2 - 16) + alpha) / (54 * (alpha + 1) ** 3)
        offset = (alpha + 2) / (3 * (alpha + 1)) - 2 * np.sqrt(p) * np.cos(np.pi / 3 + np.arccos(u / p**1.5) / 3)
        tuned = (cycles + side * offset) * fs / len(n)
        matrix = w[:, None] * taylor_matrix(t, [(tuned, 2)] + [(h * tuned, 0) for h in range(2, harmonics + 1)])
        fit = np.linalg.solve(matrix.T @ matrix, matrix.T @ (w * x[c - half : c + half + 1]))
        results.append(measure(fit, t, tuned))
    return np.array(results)


def cs_tfm(
    x,
    centres,
    fs,
    f0,
    cycles=3,
    interharmonic=False,
    window="rectangular",
    harmonic_order=2,
    reporting_rate=50,
    cached=False,
):
    """The normal equations are solved for every report. With `cached=True`, once for each set of tones."""
    half, step = half_of(cycles, fs, f0), f0 / cycles / 11
    t, w = (np.arange(2 * half) - half + 0.5) / fs, window_of(window, 2 * half, cycles)
    grid = f0 + step * np.arange(-11 * cycles, 11 * cycles + 1)
    near = grid[np.abs(grid - f0) <= 5 + 1e-9]
    far = grid[(np.abs(grid - f0) > reporting_rate / 2 - step) & (grid >= 5)]
    hann = np.hanning(2 * len(t) + 1)[1::2] / half
    near_dft, far_dft = (hann * np.exp(-2j * np.pi * np.outer(f, t)) for f in (near, far))

    def model(fundamental, other):
        tones = [(fundamental, 2)] + [(h * fundamental, harmonic_order) for h in (2, 3, 4)]
        return w[:, None] * taylor_matrix(t, tones + [(other, 2)] * bool(other))

    def solve(fundamental, other, samples):
        if cached:
            return inverse(fundamental, other) @ samples
        matrix = model(fundamental, other)
        return np.linalg.solve(matrix.T @ matrix, matrix.T @ (w * samples))

    inverse = cache(lambda *tones: (np.linalg.pinv(model(*tones)) * w)[:6])
    results = []
    for c in centres:
        samples, other = x[c - half : c + half], None
        spectrum = near_dft @ samples
        peak = np.argmax(np.abs(spectrum))
        if interharmonic:
            residual = np.abs(far_dft @ (samples - 2 * (spectrum[peak] * np.exp(2j * np.pi * near[peak] * t)).real))
            k = np.argmax(residual)
            if residual[k] >= 0.05 * abs(spectrum[peak]) and abs(far[k] - 2 * near[peak]) > 1.5 * step:
                other = far[k]
        results.append(measure(solve(near[peak], other, samples), t, near[peak]))
    return np.array(results)


def dft(x, centres, fs, f0, cycles=1, window="rectangular"):
    """The mean of the two N-point DFTs that lie either side of the centre."""
    half = half_of(cycles, fs, f0)
    w, phasors = window_of(window, 2 * half, cycles, periodic=True), []
    for c in centres:
        mixed = x[c - half : c + half + 1] * np.exp(-2j * np.pi * f0 * np.arange(-half, half + 1) / fs)
        phasors.append(ROOT2 * (w @ mixed[:-1] + w @ mixed[:0:-1]) / 2 / w.sum())
    angle = np.unwrap(np.angle(phasors * np.exp(-2j * np.pi * f0 * centres / fs)))
    frequency = f0 + differenced(angle, centres, fs) / (2 * np.pi)
    return np.array([phasors, frequency, differenced(frequency, centres, fs)]).T


def ipdft(x, centres, fs, f0, cycles=2, window="hann", time_tag="centre"):
    half = half_of(cycles, fs, f0)
    w, n, results = window_of(window, 2 * half, cycles, periodic=True), np.arange(2 * half), []

    def gain(d):
        return w @ np.exp(2j * np.pi * d * n / len(n)) / w.sum()

    for c in centres:
        start = c if time_tag == "start" else c - half
        bins = np.fft.rfft(w * x[start : start + len(n)]) / w.sum()
        k = cycles
        s = 1 if abs(bins[k + 1]) >= abs(bins[k - 1]) else -1
        alpha = abs(bins[k]) / abs(bins[k + s])
        if window == "hann":
            d = s * (2 - alpha) / (1 + alpha)
            phasor = abs(bins[k]) * (1 - d**2) / np.sinc(d) * np.exp(1j * (np.angle(bins[k]) - np.pi * d))
        else:
            d = s * optimize.brentq(lambda d, a: abs(gain(d)) - a * abs(gain(1 - d)), -0.1, 0.8, (alpha,), 1e-14)
            phasor = bins[k] / gain(d)
        results.append((ROOT2 * phasor * np.exp(2j * np.pi * (k + d) * (c - start) / len(n)), (k + d) * fs / len(n)))
    phasors, frequency = np.array(results).T
    return np.array([phasors, frequency, differenced(frequency.real, centres, fs)]).T


def iterative_ipdft(x, centres, fs, f0, cycles=3, interference_iterations=28):
    size, k = 2 * half_of(cycles, fs, f0), np.arange(11)
    hann = window_of("hann", size, cycles, periodic=True)

    def dirichlet(u):
        return np.exp(-1j * np.pi * u * (size - 1) / size) * np.sinc(u) / np.sinc(u / size)

    def kernel(u):
        return dirichlet(u) - (dirichlet(u - 1) + dirichlet(u + 1)) / 2

    def both(v, c):
        return c * kernel(k - v) + np.conj(c) * kernel(k + v)

    def interpolate(y):
        m = 1 + np.argmax(np.abs(y[1:-1]))
        a, b, g = np.abs(y[m - 1 : m + 2])
        d = 2 * (g - a) / (a + 2 * b + g)
        return m + d, y[m] * np.exp(-1j * np.pi * d) * abs(1 - d**2) / abs(np.sinc(d))

    def enhanced(y, tone=None):
        v, c = tone or interpolate(y)
        for _ in range(2):
            v, c = interpolate(y - np.conj(c) * kernel(k + v))
        return v, c

    results = []
    for centre in centres:
        spectrum = np.fft.rfft(hann * x[centre - size // 2 : centre + size // 2])[:11] / (size / 2)
        main, other = enhanced(spectrum), None
        if np.sum(np.abs(spectrum - both(*main)) ** 2) > 3.3e-3 * np.sum(np.abs(spectrum) ** 2):
            for _ in range(interference_iterations):
                other = enhanced(spectrum - both(*main), other)
                main = enhanced(spectrum - both(*other), main)
        results.append((ROOT2 * main[1] * np.exp(1j * np.pi * main[0]), main[0] * fs / size))
    phasors, frequency = np.array(results).T
    return np.array([phasors, frequency, differenced(frequency.real, centres, fs)]).T


def hann_frequency(samples, fs, f0):
    """By the three-point interpolated DFT of an odd window, whose last sample has no weight."""
    size = len(samples) - 1
    bins = np.abs(np.fft.rfft(window_of("hann", size, None, periodic=True) * samples[:-1]))
    k = max(range(round(0.9 * f0 * size / fs), round(1.1 * f0 * size / fs) + 1), key=lambda k: bins[k])
    a, b, g = bins[k - 1 : k + 2]
    return (k + 2 * (g - a) / (a + 2 * b + g)) * fs / size


def twls(x, centres, fs, f0, cycles=4, window="hann"):
    half, results = half_of(cycles, fs, f0), []
    t, w = np.arange(-half, half + 1) / fs, window_of(window, 2 * half + 1, cycles)
    for c in centres:
        samples = x[c - half : c + half + 1]
        tuned = hann_frequency(samples, fs, f0)
        fit = np.linalg.lstsq(w[:, None] * taylor_matrix(t, [(tuned, 2)]), w * samples)[0]
        results.append(measure(fit, t, tuned))
    return np.array(results)


def ipd2ft(x, centres, fs, f0, cycles=4, iterations=3):
    half, results = half_of(cycles, fs, f0), []
    t, w = np.arange(-half, half + 1) / fs, np.hanning(2 * half + 1)
    for c in centres:
        samples = x[c - half : c + half + 1]
        tuned = hann_frequency(samples, fs, f0)
        for _ in range(iterations):
            k = round(tuned * 2 * half / fs)
            dft = w * np.exp(-2j * np.pi * np.outer([k - 1, k, k + 1], t) * fs / (2 * half))
            six = np.vstack([dft.real, dft.imag])
            result = measure(np.linalg.solve(six @ taylor_matrix(t, [(tuned, 2)]), six @ samples), t, tuned)
            tuned = result[1]
        results.append(result)
    return np.array(results)


def space_vector(x, centres, fs, f0, cycles=3, filter_cycles=2, order=2):
    """`x` holds all three phases."""
    turn, n = np.exp(2j * np.pi / 3), np.arange(x.shape[1])
    vector = ROOT2 / 3 * (x[0] + turn * x[1] + turn**2 * x[2]) * np.exp(-2j * np.pi * f0 * n / fs)
    half = int(filter_cycles * fs / f0 / 2)
    lags = np.arange(-half, half + 1) / fs
    taps = 1 + np.cos(2 * np.pi * f0 * lags / filter_cycles)
    vector = np.convolve(vector, taps / taps.sum(), "same")
    step = int(fs / f0 / 4)
    count = round((half_of(cycles, fs, f0) - half_of(filter_cycles, fs, f0)) / step)
    k, results = np.arange(-count, count + 1), []
    t, w = k * step / fs, np.cos(np.pi * k / (2 * count + 2))
    for c in centres:
        points = vector[c + k * step]
        magnitude = np.polyfit(t, np.abs(points), order, w=w)[-1]
        curve, slope, angle = np.polyfit(t, np.unwrap(np.angle(points)), order, w=w)[-3:]
        magnitude /= taps @ np.cos(slope * lags) / taps.sum()
        phasor = magnitude * np.exp(1j * (angle + 2 * np.pi * f0 * c / fs))
        results.append((phasor, f0 + slope / (2 * np.pi), curve / np.pi))
    return np.array(results)


def demodulated(x, centres, fs, f0, taps, form):
    """`form` is "fir", "2014" or "2011": the way frequency and ROCOF come from the angle."""
    baseband = ROOT2 * np.convolve(x * np.exp(-2j * np.pi * f0 * np.arange(len(x)) / fs), taps / taps.sum(), "same")
    results = []
    for c in centres:
        theta = dict(zip(range(-4, 3), np.unwrap(np.angle(baseband[c - 4 : c + 3])), strict=True))

        def deviation(i, theta=theta):
            if form != "2011":
                return (theta[i + 1] - theta[i - 1]) * fs / (4 * np.pi)
            d = [theta[i - k] - theta[i - k - 1] for k in range(3)]
            return (6 * d[0] + 3 * d[1] + d[2]) * fs / (20 * np.pi)

        if form == "fir":
            rocof = (deviation(1) - deviation(-1)) * fs / 2
        elif form == "2011":
            rocof = (deviation(0) - deviation(-1)) * fs
        else:
            rocof = (theta[1] - 2 * theta[0] + theta[-1]) * fs**2 / (2 * np.pi)
        results.append((baseband[c] * np.exp(2j * np.pi * f0 * c / fs), f0 + deviation(0), rocof))
    return np.array(results)


def sinc_taps(length, reference_frequency, fs, window):
    n = np.arange(length) - length // 2
    return np.sinc(4 * reference_frequency * n / fs) * window_of(window, length, None)


def fir_window(x, centres, fs, f0, length, reference_frequency, window):
    return demodulated(x, centres, fs, f0, sinc_taps(length, reference_frequency, fs, window), "fir")


def fir_flat_top(x, centres, fs, f0, length, coefficients):
    n = np.arange(length) - length // 2
    taps = sum(a * np.cos(m * np.pi * n / n[-1]) for m, a in enumerate(coefficients))
    return demodulated(x, centres, fs, f0, taps, "fir")


def fir_bank(x, centres, fs, f0, file):
    clock = np.exp(2j * np.pi * f0 * np.arange(len(x)) / fs)
    columns = np.loadtxt(file, delimiter=",").T
    h, p0, p1, p2 = (np.convolve(x / clock, taps, "same")[centres] for taps in columns)
    q = -1j * p1 / p0
    phasor = ROOT2 * h / columns[0].sum() * clock[centres]
    return np.column_stack([phasor, f0 + q.real, -2 * np.pi * (p2 / p0 - q * q).imag])


def fir_minimax(x, centres, fs, f0, length):
    taps = signal.remez(length, [0, 4.6, 25.7, fs / 2], [1, 0], weight=[1, 1400], fs=fs)
    return demodulated(x, centres, fs, f0, taps, "fir")


def reference_p(x, centres, fs, f0, form="2014"):
    order = 2 * (round(fs / f0) - 1)
    results = demodulated(x, centres, fs, f0, 1 - 2 * np.abs(np.arange(order + 1) - order / 2) / (order + 2), form)
    results[:, 0] /= np.sin(np.pi * (f0 + 1.625 * (results[:, 1].real - f0)) / (2 * f0))
    return results


def reference_m(x, centres, fs, f0, form="2014"):
    """At 16 samples per cycle, and a report per cycle."""
    table = {(50, "2014"): (7.75, 142), (50, "2011"): (8.85, 100), (60, "2014"): (8.19, 164), (60, "2011"): (10.32, 96)}
    frequency, order = table[f0, form]
    return demodulated(x, centres, fs, f0, sinc_taps(order + 1, frequency, fs, "hamming"), form)


def kalman(x, centres, fs, f0, bandwidth=20, order=2, harmonics=1):
    """Sample by sample. The gain is where the Riccati recursion comes to rest, and the noise's variance is 1."""
    tones = [(1, k) for k in range(order + 1)] + [(h, 0) for h in range(2, harmonics + 1)]
    turning = np.diag([np.exp(2j * np.pi * h * f0 / fs) for h, _ in tones])
    for k in range(order + 1):
        for m in range(k + 1, order + 1):
            turning[k, m] = turning[0, 0] / fs ** (m - k) / math.factorial(m - k)
    transition = np.block([[turning.real, -turning.imag], [turning.imag, turning.real]])
    row = ROOT2 * np.array([k == 0 for _, k in tones] + [False] * len(tones))
    omega = 2 * np.pi * bandwidth
    noise = np.diag([(omega ** (k + 1) / fs) ** 2 * (h > 1 or k == order) for h, k in tones] * 2)

    covariance, gain = noise, np.zeros(len(row))
    for _ in range(round(5 * fs / bandwidth)):
        gain = covariance @ row / (row @ covariance @ row + 1)
        covariance = transition @ (covariance - np.outer(gain, row @ covariance)) @ transition.T + noise
        covariance = (covariance + covariance.T) / 2

    state, wanted, results = np.zeros(len(row)), set(centres), []
    for n in range(centres[-1] + 1):
        state = transition @ state
        state += gain * (x[n] - row @ state)
        if n in wanted:
            p, slope, curve = (state[k] + 1j * state[len(tones) + k] for k in range(3))
            results.append((p, f0 + (slope / p).imag / (2 * np.pi), (curve / p - (slope / p) ** 2).imag / (2 * np.pi)))
    return np.array(results)


def sogi_pll(x, centres, fs, f0, gain=ROOT2, bandwidth=10, damping=1 / ROOT2):
    """Sample by sample, in Python's own floats. `x` holds one phase or all three."""
    gain, natural, nominal = float(gain), 2 * math.pi * bandwidth, 2 * math.pi * f0
    kp, ki = 2 * float(damping) * natural, natural**2
    inputs = [x] if x.ndim == 1 else [(2 * x[0] - x[1] - x[2]) / 3, (x[1] - x[2]) / np.sqrt(3)]
    states = [(0.0, 0.0, 0.0) for _ in inputs]
    angle, omega, integral, wanted, results = 0.0, nominal, 0.0, set(centres), []
    for n, samples in enumerate(np.transpose(inputs)[: centres[-1] + 1].tolist()):
        g = math.tan(min(max(omega, nominal / 2), 1.5 * nominal) / fs / 2)
        for k, v in enumerate(samples):
            # Tustin's rule is (I - g A) new = (I + g A) old + g B (v + last), which Cramer's rule solves.
            d, q, last = states[k]
            top, bottom = d + g * (gain * (v + last - d) - q), q + g * d
            determinant = 1 + g * gain + g * g
            states[k] = (top - g * bottom) / determinant, (g * top + (1 + g * gain) * bottom) / determinant, v
        vector = complex(*states[0][:2])
        if len(states) == 2:
            vector = (vector + 1j * complex(*states[1][:2])) / 2
        angle = (angle + omega / fs) % math.tau
        turn = cmath.exp(1j * angle)
        error = (vector / turn).imag / abs(vector)
        integral += ki * error / fs
        omega = nominal + kp * error + integral
        if n in wanted:
            results.append((abs(vector) * turn / ROOT2, omega / math.tau))
    phasors, frequency = np.array(results).T
    return np.array([phasors, frequency, differenced(frequency.real, centres, fs)]).T
