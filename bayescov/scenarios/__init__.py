"""Reruns of a model under other values: scenarios and sensitivity."""
