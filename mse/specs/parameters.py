"""A model parameter as it is declared: fixed, estimated, or linked to others by arithmetic."""

import ast
import operator
import re
from collections.abc import Callable, Iterator
from functools import lru_cache
from typing import Any

import numpy as np
from pydantic import BaseModel, Field, PrivateAttr, model_validator

from mse.specs.settings import Settings

_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
    ast.USub: operator.neg,
}


# What a fit finds beside the declared parameters. Each is kept among their values, under this name.
FISHING_RATES = "fishing_rates"  # [year, unit]. Without them, each year's rates are solved from its catches.
BIAS_SHARES = "bias_shares"  # [year, stock]: how much of the full bias correction each year class has
LAPLACE_TERM = "laplace_term"  # what integrating out the deviations adds to the negative log-likelihood
# For a model with room for later years, so that one compilation serves them all: how many it has not yet reached.
YEARS_AHEAD = "years_ahead"


class Prior(Settings):
    """A normal prior, or a lognormal one for a parameter with `log = true`."""

    mean: float
    """The prior's mean. With `log = true` it is the median."""
    sd: float = Field(gt=0)
    """The prior's SD. With `log = true` it is that of the log."""


class Parameter(Settings):
    """A number is fixed, text is a link, and a table with `start` and `bounds` is estimated."""

    value: float | list[float] | None = None
    """A fixed value, or a list of them. The number alone means the same."""
    link: str | None = None
    """Arithmetic on other parameters, named by their keys, as in `"selectivity.trawl.half + 1"`. The text alone means
    the same."""
    start: float | list[float] | None = None
    """Where the search starts. Giving it makes the parameter estimated, and needs `bounds`."""
    bounds: tuple[float, float] | None = None
    """The lowest and highest values of an estimate. With no `prior`, posterior draws are uniform between them."""
    log: bool = False
    """Estimate it on the log scale. The bounds must then be above zero."""
    phase: int = Field(1, ge=1, le=9)
    """Later phases are freed later in the search."""
    prior: Prior | None = None
    """A prior on the estimate."""
    other_starts: list[float] = []
    """More values from which to start the search."""
    _name: str = PrivateAttr("")

    @model_validator(mode="before")
    @classmethod
    def _from_shorthand(cls, given: Any) -> Any:
        if isinstance(given, dict | Parameter):
            return given
        return {"link": given} if isinstance(given, str) else {"value": given}

    @model_validator(mode="after")
    def _is_one_kind(self) -> "Parameter":
        if sum(part is not None for part in (self.value, self.link, self.start)) != 1:
            raise ValueError("give a number to fix it, or { start = ..., bounds = [low, high] } to estimate it")
        if self.start is None:
            if self.bounds or self.prior or self.other_starts:
                raise ValueError("bounds and priors need a `start`, since they apply to an estimated parameter")
            return self
        if self.bounds is None or self.bounds[0] >= self.bounds[1]:
            raise ValueError("an estimated parameter needs bounds = [low, high], with low below high")
        low, high = self.bounds
        if not all(low <= start <= high for start in (*np.atleast_1d(self.start), *self.other_starts)):
            raise ValueError(f"every start must lie within the bounds {low:g} to {high:g}")
        if self.log and (low <= 0 or (self.prior and self.prior.mean <= 0)):
            raise ValueError("with log = true, the bounds and the prior's mean must be above zero")
        return self

    @property
    def name(self) -> str:
        """The parameter's dotted key in model.toml."""
        # Every lookup of a value comes here, and `self._name` takes pydantic ten times as long.
        assert self.__pydantic_private__
        return self.__pydantic_private__["_name"]

    @property
    def initial(self) -> np.ndarray:
        return np.asarray(self.value if self.start is None else self.start, dtype=float)


def find_parameters(part: Any, key: str = "") -> Iterator[Parameter]:
    """Every parameter within a specification, each told its name."""
    if isinstance(part, Parameter):
        part._name = key
        yield part
    elif isinstance(part, BaseModel | dict):
        for name, child in dict(part).items():
            yield from find_parameters(child, f"{key}.{name}" if key else name)


@lru_cache(maxsize=4096)
def _parsed(link: str) -> ast.AST:
    return ast.parse(re.sub(r"\s+", " ", link).strip(), mode="eval").body


def evaluate_link(link: str, value_of: Callable[[str], Any]) -> Any:
    """Work out arithmetic on parameter names. The text is never executed."""

    def evaluate(node: ast.AST) -> Any:
        match node:
            case ast.Constant(value=int() | float() as number):
                return float(number)
            case ast.Name() | ast.Attribute():
                return value_of(ast.unparse(node))
            case ast.BinOp(left, op, right) if type(op) in _OPERATORS:
                return _OPERATORS[type(op)](evaluate(left), evaluate(right))
            case ast.UnaryOp(op, operand) if type(op) in _OPERATORS:
                return _OPERATORS[type(op)](evaluate(operand))
        raise SyntaxError

    try:
        return evaluate(_parsed(link))
    except SyntaxError:
        raise ValueError(f"'{link}' is not a number, nor arithmetic on parameter names") from None


def linked_names(link: str) -> list[str]:
    names: list[str] = []

    def note(name: str) -> float:
        names.append(name)
        return np.float64(1)

    with np.errstate(all="ignore"):
        evaluate_link(link, note)
    return names


class Values:
    """The value of every parameter, looked up by its declaration. Links are followed."""

    def __init__(self, declared: dict[str, Parameter], numbers: dict[str, Any]) -> None:
        self.declared, self.numbers = declared, numbers

    @property
    def years_ahead(self) -> Any:
        return self.numbers.get(YEARS_AHEAD, 0)

    def __getitem__(self, parameter: Parameter | float) -> Any:
        if not isinstance(parameter, Parameter):
            return parameter
        if parameter.link is None:
            return self.numbers[parameter.name]
        return evaluate_link(parameter.link, lambda name: self[self.declared[name]])
