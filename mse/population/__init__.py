"""The population equations, as array functions that run under NumPy and under JAX."""
