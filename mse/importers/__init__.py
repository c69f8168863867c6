"""Another tool's assessment to a model folder: a small reader for each format, one description, and one writer."""
