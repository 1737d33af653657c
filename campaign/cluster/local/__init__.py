"""Workers that run on this machine."""
