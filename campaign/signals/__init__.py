"""Waveforms, their analytic truth, the acquisition chain and random streams."""
