"""Writing files safely: atomic writes, and the lock that admits one writer."""
