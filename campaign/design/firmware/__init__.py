"""Writing a design as firmware: a measuring core in floating-point or integer C, its self-test, and its wrapper."""
