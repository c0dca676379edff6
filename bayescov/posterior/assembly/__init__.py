"""From draws of the free variables to a posterior."""
