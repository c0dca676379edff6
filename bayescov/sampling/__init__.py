"""Any PyMC model to draws: the tape, its fallback, the warm-up and reparameterisations."""
