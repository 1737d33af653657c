"""Resampling keeps a tone's level and phase, at any ratio of rates, and invents no samples."""

import numpy as np
import pytest

from campaign.arrays.resampling import resampled
from campaign.formats.waveforms.recorded import Stretch


def tones(t, frequencies):
    return np.array([np.cos(2 * np.pi * frequency * t + 0.3) for frequency in frequencies])


@pytest.mark.parametrize(("given", "wanted"), [(44100, 800), (1000, 4800), (9765.625, 4000), (2000.013, 2000)])
def test_a_tone_is_kept_to_a_few_millionths(given, wanted):
    """The filter's ripple, its images and the spline each err by up to a millionth, at the edge of the band."""
    frequencies = [50.2, 0.4 * min(given, wanted)]
    t = -0.01234 + np.arange(round(0.2 * given)) / given
    found = resampled(Stretch(tones(t, frequencies), t[0], given), wanted)
    assert found.start * wanted == pytest.approx(round(found.start * wanted))
    lost = 22 / min(given, wanted)
    assert t[0] < found.start < t[0] + lost and t[-1] - lost < found.end < t[-1]
    np.testing.assert_allclose(found.x, tones(found.times, frequencies), atol=3e-6, rtol=0)


def test_a_tone_that_would_fold_onto_the_fundamental_is_removed():
    found = resampled(Stretch(tones(np.arange(2000) / 10_000, [750]), 0, 10_000), 800)
    assert np.abs(found.x).max() < 1e-6


def test_a_stretch_shorter_than_the_filter_gives_no_samples():
    assert resampled(Stretch(np.ones((1, 20)), 0, 1000), 800).x.shape == (1, 0)
