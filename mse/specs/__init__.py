"""What a model file and a scenario declare, and the checks between their parts."""
