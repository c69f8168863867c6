"""From tables of settings to frozen specifications, with errors that name the key."""

from collections.abc import Iterator, Mapping
from typing import Annotated, Any, TypeVar

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, ValidationError, model_validator

from mse.errors import InputError, suggest


class Settings(BaseModel):
    """A table of a file. The docstring under each key is what editors and the manual say of it: see schema.py."""

    model_config = ConfigDict(frozen=True, extra="forbid", validate_default=True, allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _no_unknown_keys(cls, given: Any) -> Any:
        if isinstance(given, dict):
            for key in given:
                if key not in cls.model_fields:
                    raise ValueError(f"unknown key '{key}'. {suggest(key, cls.model_fields)}")
        return given


class OneOrMore(BeforeValidator):
    """A validator that makes a list of a lone entry, and tells the JSON Schema that one will do."""

    def __get_pydantic_json_schema__(self, core_schema: Any, handler: Any) -> dict[str, Any]:
        several = handler(core_schema)
        return {"anyOf": [several["items"], several]}


def _in_order(span: tuple[int, int]) -> tuple[int, int]:
    if span[0] > span[1]:
        raise ValueError(f"give the first and then the last, as in [{span[1]}, {span[0]}]")
    return span


Span = Annotated[tuple[int, int], AfterValidator(_in_order)]
Unused = Iterator[tuple[str, str]]  # keys that have no effect, each with the reason
S = TypeVar("S", bound=BaseModel)


def written(part: Any, place: str, *keys: str, why: str) -> Unused:
    """Those of the keys that the user gave, and did not leave to their defaults."""
    for key in keys:
        if key in getattr(part, "model_fields_set", ()):
            yield f"{place}.{key}".lstrip("."), why


def validate(kind: type[S], given: Mapping[str, Any], source: object) -> S:
    try:
        return kind.model_validate(given)
    except ValidationError as error:
        raise InputError(f"{source}: " + "\n  ".join(dict.fromkeys(_problems(error)))) from None


def _problems(error: ValidationError) -> Iterator[str]:
    for problem in error.errors()[:5]:
        keys = [part for part in problem["loc"] if not str(part).startswith("<")]  # a tag only names a kind of value
        place = "".join(f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in keys)
        message = problem["msg"].removeprefix("Value error, ").rstrip(".")
        if problem["type"] == "missing":
            message = "this key is needed"
        elif problem["type"] != "value_error" and not isinstance(problem["input"], dict):
            message += f", not {problem['input']!r}"
        message += "" if message.endswith("?") else "."
        yield f"{place.lstrip('.')}: {message}" if place else message


def check_format(given: Mapping[str, Any], newest: int, source: object) -> None:
    version = given.get("format_version", 1)
    if not isinstance(version, int) or version < 1:
        raise InputError(f"{source}: format_version must be a whole number without quotes, such as {newest}.")
    if version > newest:
        raise InputError(
            f"{source}: format_version is {version!r}, and this release reads up to {newest}. Upgrade mse."
        )


def merged(base: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """`base` with `changes` laid over it, table by table."""
    result = dict(base)
    for key, change in changes.items():
        old = result.get(key)
        tables = isinstance(change, dict) and isinstance(old, dict)
        result[key] = (
            merged(result[key], change) if tables and not _is_another_kind(key, result[key], change) else change
        )
    return result


def _is_another_kind(key: str, old: Mapping[str, Any], change: Mapping[str, Any]) -> bool:
    """True for a curve of another form, or a fixed parameter in place of an estimated one."""
    has_own_keys = "form" in old and key != "recruitment"  # the stock-recruitment forms share theirs
    return (has_own_keys and change.get("form", old["form"]) != old["form"]) or ("start" in old and "value" in change)


def nested(dotted_key: str, value: Any) -> dict[str, Any]:
    first, _, rest = dotted_key.partition(".")
    return {first: nested(rest, value) if rest else value}
