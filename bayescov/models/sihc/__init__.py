"""Tian et al. (2021): the SIHC equations, and the paper's Markov chain about them."""
