"""What each key means, from the docstring under it in its specification.

Pydantic can read these too, but does so on import, which every command would pay for.
"""

import ast
import inspect
import itertools
import sys
from functools import cache

from pydantic import BaseModel


def one_line(text: str | None) -> str:
    return " ".join((text or "").split())


@cache
def _classes_in(module: str) -> dict[str, ast.ClassDef]:
    tree = ast.parse(inspect.getsource(sys.modules[module]))
    return {node.name: node for node in tree.body if isinstance(node, ast.ClassDef)}


def own_descriptions(kind: type[BaseModel]) -> dict[str, str]:
    """By key, without those that it inherits."""
    found = {}
    for pair in itertools.pairwise(_classes_in(kind.__module__)[kind.__name__].body):
        match pair:
            case ast.AnnAssign(target=ast.Name(id=key)), ast.Expr(value=ast.Constant(value=str() as text)):
                found[key] = one_line(text)
    return found


def lineage(kind: type[BaseModel]) -> list[type[BaseModel]]:
    """The specification, and then those from which it inherits keys."""
    return [
        base for base in kind.__mro__ if issubclass(base, BaseModel) and base is not BaseModel and base.model_fields
    ]


def descriptions(kind: type[BaseModel]) -> dict[str, str]:
    return {key: text for base in reversed(lineage(kind)) for key, text in own_descriptions(base).items()}
