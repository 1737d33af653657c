"""A smooth signal for the tests that go through every kind."""

import numpy as np


def phasor(t):
    return (1 + 0.05 * np.sin(3 * t)) * np.exp(0.2j * np.cos(5 * t))
