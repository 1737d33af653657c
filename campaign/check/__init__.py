"""Trying an estimator on a few clean signals, and naming its mistakes."""
