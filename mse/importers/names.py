"""Names from an assessment, as ones that a model file, a table's header and a procedure can all use."""

import re
import unicodedata
from collections.abc import Iterable

from mse.files.cells import MISSING
from mse.files.layout import TOTAL_WORDS
from mse.specs.model import ALL_STOCKS

_LONGEST = 40


def plain_name(text: str, kind: str) -> str:
    """In lower case, with only letters, digits and underscores. `kind` goes before one that could not stand alone."""
    letters = unicodedata.normalize("NFKD", text).encode("ascii", "ignore").decode().lower()
    name = "_".join(re.findall(r"[a-z0-9]+", letters))[:_LONGEST].strip("_")
    name = re.sub(r"_age_(\d+)$", r"_age\1", name)  # or it would pass for one age of an index
    is_special = name in (*MISSING, *ALL_STOCKS) or name[:1].isdigit() or bool(set(name.split("_")) & TOTAL_WORDS)
    return f"{kind}_{name}".strip("_") if is_special else name


class Names:
    """Gives out each name once."""

    def __init__(self, taken: Iterable[str] = ()) -> None:
        self._taken = set(taken)

    def new(self, wanted: str) -> str:
        name, count = wanted, 1
        while name in self._taken:
            count += 1
            name = f"{wanted}_{count}"
        self._taken.add(name)
        return name
