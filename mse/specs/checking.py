"""The two tests from which the checks of a model are made. Each raises ValueError("key: problem")."""

from collections.abc import Iterable

from mse.errors import suggest


def require_declared(key: str, names: Iterable[str | None] | None, choices: Iterable[str]) -> None:
    for name in names or ():
        if name is not None and name not in choices:
            raise ValueError(f"{key}: '{name}' is not declared. {suggest(name, choices)}")


def require(holds: object, key: str, problem: str) -> None:
    if not holds:
        raise ValueError(f"{key}: {problem}.")
