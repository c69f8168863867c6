"""Steps whose arrays differ among the replicates. Each distinct case is a variant, and each replicate has one."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from mse.projection.step import VARIED, Step


def _each_array(alike: Sequence[Any], combine: Callable[[Sequence[np.ndarray]], np.ndarray]) -> Any:
    first = alike[0]
    if isinstance(first, tuple):
        return first._make(_each_array(parts, combine) for parts in zip(*alike, strict=True))  # type: ignore[attr-defined]
    return None if first is None else combine(alike)


def _each_varied(steps: Sequence[Step], combine: Callable[[Sequence[np.ndarray]], np.ndarray]) -> Step:
    changes = {name: _each_array([getattr(step, name) for step in steps], combine) for name in VARIED}
    return dataclasses.replace(steps[0], **changes)


def as_variants(steps: Sequence[Step]) -> Step:
    """One step with all of theirs, in order."""
    return _each_varied(steps, np.concatenate if steps[0].has_variants else np.stack)


def chosen_variants(step: Step, variants: np.ndarray | int) -> Step:
    """A single number gives a step without variants."""
    return _each_varied([step], lambda arrays: arrays[0][variants])


def distinct(values: Sequence[np.ndarray], replicates: int) -> tuple[np.ndarray, np.ndarray]:
    """A replicate that has each distinct combination of the `values`, and each replicate's place among those."""
    examples, places = np.zeros(1, dtype=int), np.zeros(replicates, dtype=int)
    for by_replicate in values:
        if np.ndim(by_replicate) and np.ptp(by_replicate):
            levels = np.unique(by_replicate, return_inverse=True)[1]
            _, examples, places = np.unique(places * replicates + levels, return_index=True, return_inverse=True)
    return examples, places
