"""Measurements and long trials that do not belong in the tests. docs/performance.md has their results."""
