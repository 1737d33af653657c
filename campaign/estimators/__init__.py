"""Samples in; phasor, frequency and ROCOF out. One module per method."""
