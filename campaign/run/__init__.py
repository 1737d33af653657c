"""Plan units of work, compute one, and farm them out."""
