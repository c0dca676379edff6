"""From what a model computes to what was reported."""
