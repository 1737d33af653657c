import numpy as np
from scipy import stats

from campaign.signals.streams import Streams

POINT = {"frequency": 50.0}


def normal(streams, trial, stream, samples, deviation=1.0):
    return streams.normal([trial], range(stream, stream + 1), samples, deviation)[0, 0]


def test_a_sample_has_the_same_noise_whatever_is_drawn_with_it():
    streams = Streams(1, POINT, 8000)
    whole = streams.normal([7, 3], range(3), range(-5000, 5000), 1.0)[1, 1]
    streams.phases(range(4))
    np.testing.assert_array_equal(normal(streams, 3, 1, range(-77, 1234)), whole[4923:6234])


def test_noise_is_white_and_gaussian():
    x = normal(Streams(1, POINT, 8000), 0, 1, range(2**20), 2.0).astype(float) / 2
    assert stats.kstest(x, "norm").pvalue > 0.01
    assert abs(stats.kurtosis(x)) < 5 * np.sqrt(24 / len(x))
    for series in (x, x**2 - 1):  # the two halves of a Box-Muller pair must not show in the squares either
        correlation = np.fft.irfft(np.abs(np.fft.rfft(series)) ** 2)[:2000]
        assert np.abs(correlation[1:] / correlation[0]).max() < 5 / np.sqrt(len(x))


def test_each_part_of_the_address_gives_independent_noise():
    n = range(100_000)
    draws = [
        normal(Streams(*key), 0, 1, n) for key in [(2, POINT, 8000), (1, {"frequency": 51}, 8000), (1, POINT, 4000)]
    ]
    draws += [normal(Streams(1, POINT, 8000), trial, stream, n) for trial in range(4) for stream in range(3)]
    assert np.abs(np.corrcoef(draws) - np.eye(len(draws))).max() < 5 / np.sqrt(len(n))


def test_phases_are_uniform_and_independent():
    phases = np.hstack(Streams(1, POINT, 8000).phases(range(5000))).T
    assert all(stats.kstest(row, "uniform", (0, 2 * np.pi)).pvalue > 0.001 for row in phases)
    assert np.abs(np.corrcoef([*phases[:, 1:], phases[0, :-1]]) - np.eye(4)).max() < 5 / np.sqrt(5000)
