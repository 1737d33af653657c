"""The built-in algorithms that estimate phasor, frequency and ROCOF from samples, one module per method."""
