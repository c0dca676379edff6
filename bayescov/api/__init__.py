"""What users hold: a model with its ``fit``, a fit, and the other results."""
