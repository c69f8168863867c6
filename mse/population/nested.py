"""Works on the values inside nested records: dicts, lists, named tuples and dataclasses."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any


def combined(alike: Sequence[Any], combine: Callable[[Sequence[Any]], Any]) -> Any:
    """Nested records of one shape as one record, with `combine` of their values in each place."""
    first = alike[0]
    if isinstance(first, dict):
        return {key: combined([one[key] for one in alike], combine) for key in first}
    if isinstance(first, list | tuple):
        parts = [combined(column, combine) for column in zip(*alike, strict=True)]
        return first._make(parts) if hasattr(first, "_make") else type(first)(parts)
    if dataclasses.is_dataclass(first) and not isinstance(first, type):
        names = [field.name for field in dataclasses.fields(first)]
        by_name = [{name: getattr(one, name) for name in names} for one in alike]
        return dataclasses.replace(first, **combined(by_name, combine))
    return combine(alike)
