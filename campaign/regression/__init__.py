"""Comparing new results with a baseline, for `campaign compare`."""
