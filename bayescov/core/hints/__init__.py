"""What the sampler is told of the epidemic models in a PyMC model."""
