"""Designing the shortest compliant filter: an optimiser proposes taps, and the standard's tests judge them."""
