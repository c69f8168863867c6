"""Envelopes, performance statistics, tuning and bound checks."""
