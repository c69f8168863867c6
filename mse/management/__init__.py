"""What a management procedure is, what it may see, and the tools it is written with."""
