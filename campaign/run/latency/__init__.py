"""Measuring the latency of code that is given whole records."""
