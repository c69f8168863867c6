"""Our results beside published ones. `python -m validation` rewrites the tables of the two validation pages."""
