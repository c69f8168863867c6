"""A model's tables as arrays, and loading a set of models."""
