"""One waveform at a time, with no cluster and no store: a test's samples, and an estimator's reports on any samples."""
