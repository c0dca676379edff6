"""Reparameterisations that the warm-up learns, so that the posterior is close to a standard normal in z."""
