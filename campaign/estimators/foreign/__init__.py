"""Adapters that run users' Python, C and Octave code in a process of its own."""
