"""Worden et al. (2020): the model, its two methods of fitting, and its interventions."""
