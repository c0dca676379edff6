"""Sampling, for any model. What comes after it is in ``results``, ``whatif`` and ``validation``."""
