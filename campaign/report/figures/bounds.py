"""Cramér-Rao bounds: the least RMS error that an unbiased estimator can have in white noise."""

import math

_FEWEST_SAMPLES = 3


def cramer_rao(samples: int, sampling_rate: float, snr_db: float, phases: int, magnitude: float) -> dict[str, float]:
    """By error, for a tone of unknown magnitude, angle, frequency and ROCOF, at the centre of N samples.

    With s = phases * magnitude^2 * 10^(snr_db / 10), the diagonal of the inverse Fisher matrix is

        var(magnitude) / magnitude^2 = 1 / (s N)
        var(angle)     = 3 (3 N^2 - 7) / (4 (N^2 - 4) s N)
        var(frequency) = 3 fs^2 / (pi^2 s N (N^2 - 1))
        var(ROCOF)     = 180 fs^4 / (pi^2 s N (N^2 - 1) (N^2 - 4))

    That is exact for three phases. For one, it neglects the negative frequency's image. Without noise there is none.
    """
    n, fs = samples, sampling_rate
    if n < _FEWEST_SAMPLES or not math.isfinite(snr_db) or not magnitude:
        return {}
    relative = 1 / (phases * magnitude**2 * 10 ** (snr_db / 10) * n)
    angle = relative * 3 * (3 * n**2 - 7) / (4 * (n**2 - 4))
    variances = {
        "tve": 100**2 * (relative + angle),
        "magnitude_error": magnitude**2 * relative,
        "phase_error": angle,
        "fe": relative * 3 * fs**2 / (math.pi**2 * (n**2 - 1)),
        "rfe": relative * 180 * fs**4 / (math.pi**2 * (n**2 - 1) * (n**2 - 4)),
    }
    return {name: math.sqrt(variance) for name, variance in variances.items()}
