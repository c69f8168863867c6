"""R's values, as its binary files and its source text both give them."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

MAX_DEPTH = 100  # of lists within lists


class MissingPartError(Exception):
    """An R object lacks a part that a reader needs. The argument is its name, as R would write it."""


@dataclass(eq=False)
class RValue:
    """`data` is an array of numbers, a list of texts or of values, or None for NULL, code and S4 objects.

    An S4 object's slots are among its `attributes`.
    """

    data: Any = None
    attributes: dict[str, "RValue"] = field(default_factory=dict)
    place: str = ""  # how it was reached, for messages

    def labels(self, attribute: str) -> list[str]:
        found = self.attributes.get(attribute)
        return found.texts if found else []

    @property
    def texts(self) -> list[str]:
        if isinstance(self.data, np.ndarray):
            return [f"{number:g}" for number in self.data]
        return [text for text in self.data or [] if isinstance(text, str)]

    @property
    def kind(self) -> str:
        return next(iter(self.labels("class")), "")

    def items(self) -> Iterator[tuple[str, "RValue"]]:
        """The entries of a list. One with no name is known by its position."""
        names = self.labels("names")
        for position, entry in enumerate(self.data if isinstance(self.data, list) else []):
            if isinstance(entry, RValue):
                name = names[position] if position < len(names) and names[position] else str(position + 1)
                yield name, RValue(entry.data, entry.attributes, f"{self.place}${name}".lstrip("$"))

    def get(self, *names: str) -> "RValue | None":
        """The first of these entries or slots that is there and not empty."""
        parts = dict(self.items())
        for name in names:
            found = parts.get(name)
            if found is None and name in self.attributes:
                slot = self.attributes[name]
                found = RValue(slot.data, slot.attributes, f"{self.place}@{name}".lstrip("@"))
            if found is not None and (found.attributes if found.data is None else len(found.data)):
                return found
        return None

    def __getitem__(self, name: str) -> "RValue":
        found = self.get(name)
        if found is None:
            raise MissingPartError(f"{self.place}${name}".lstrip("$"))
        return found

    @property
    def array(self) -> np.ndarray:
        """With R's shape, and NaN for NA. R stores it column by column."""
        if not isinstance(self.data, np.ndarray):
            raise MissingPartError(f"numbers in {self.place}")
        shape = self.attributes.get("dim")
        if shape is None or not isinstance(shape.data, np.ndarray):
            return self.data
        return self.data.reshape(shape.data.astype(int), order="F")

    @property
    def number(self) -> float:
        return float(self.array.flat[0])

    def number_or(self, name: str, default: float) -> float:
        found = self.get(name)
        return default if found is None or not isinstance(found.data, np.ndarray) else found.number

    @property
    def axis_labels(self) -> list[list[str]]:
        dimnames = self.attributes.get("dimnames", RValue())
        return [labels.texts for _, labels in dimnames.items()]

    def named(self, name: str) -> np.ndarray:
        """The numbers of a vector that have this name, which may be repeated."""
        return self.array[[label == name for label in self.labels("names")]] if self.labels("names") else np.zeros(0)
