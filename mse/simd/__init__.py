"""Compiled arithmetic on many replicates at once. It knows nothing of fish."""
