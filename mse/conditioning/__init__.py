"""Fitting operating models to data. The only folder that imports JAX."""
