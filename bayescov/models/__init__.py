"""The models: dynamics, priors and an observation, each declared once."""
