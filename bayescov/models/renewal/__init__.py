"""The renewal model."""
