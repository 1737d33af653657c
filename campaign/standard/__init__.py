"""Each kind of test (sweep, signal, scoring) and each edition's limits."""
