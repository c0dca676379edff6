"""Pairwise network models: Luo's, Feng's and a user's own."""
