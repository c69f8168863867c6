"""Raw records to abundance indices: a function for each command of `mse index`."""

from mse.workflows.indexing import cpue, example, prepare, split, survey

__all__ = ["cpue", "example", "prepare", "split", "survey"]
