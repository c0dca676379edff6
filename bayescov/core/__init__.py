"""What a model is: parameters, priors, moving rates and observations. Bound to data, it is a ``pm.Model``."""
