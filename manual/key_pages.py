"""python -m manual.key_pages rewrites the two pages that list every key, from the specifications."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from mse.importers.toml_text import value_text
from mse.specs.as_written import Schema, forms_of, table_of
from mse.specs.descriptions import lineage, own_descriptions
from mse.specs.schema import definitions, specifications

DOCS = Path(__file__).resolve().parent.parent / "docs"


class Page(NamedTuple):
    title: str
    opening: str
    # By specification. A table that has no heading is listed under its key, as `key.inner`.
    headings: dict[str, str]


PAGES = {
    "model-keys.md": Page(
        "The keys of a model",
        "[Writing a model](models.md) shows them in use. A key that is needed may be given in the levels of an axis "
        "instead.",
        {
            "ModelFile": "The top of model.toml",
            "Parameter": "Parameter",
            "Level": "Level",
            "Data": "Data",
            "Stock": "Stock",
            "Growth": "Growth",
            "PowerSpread": "Power spread",
            "LinearSpread": "Linear spread",
            "Recruitment": "Recruitment",
            "Target": "Target",
            "_Curve": "Curve",
            "Logistic": "Logistic",
            "DoubleLogistic": "Double logistic",
            "DoubleNormal": "Double normal",
            "Free": "Free curve",
            "Tabulated": "Tabulated curve",
            "BySex": "Curve by sex",
            "Fleet": "Fleet",
            "Period": "Period",
            "WrittenIndex": "Index",
            "Sample": "Sample",
            "Composition": "Composition",
            "AgeComposition": "Age composition",
            "LengthComposition": "Length composition",
            "RegionalAverage": "Regional average",
        },
    ),
    "scenario-keys.md": Page(
        "The keys of a scenario",
        "[Writing a scenario](scenarios.md) shows them in use.",
        {
            "ScenarioSpec": "The top of a scenario",
            "ModelEntry": "Model entry",
            "ProcedureEntry": "Procedure entry",
            "Assessment": "Assessment",
            "Future": "Future",
            "Scope": "Scope",
            "Change": "Change",
            "Trial": "Trial",
            "StatisticEntry": "Statistic",
            "Check": "Check",
        },
    ),
}
_HEADINGS = {name: heading for page in PAGES.values() for name, heading in page.headings.items()}
_TYPES = {"number": "number", "integer": "whole number", "string": "text", "boolean": "true or false"}
_LIMITS = {"minimum": "≥", "exclusiveMinimum": ">", "maximum": "≤", "exclusiveMaximum": "<"}
_IN_WORDS = {"ModelChanges": "[keys of a model](model-keys.md)", "OneRate": "[parameter](#parameter)"}


def _link(name: str) -> str:
    heading = _HEADINGS[name].lower()
    return f"[{heading}](#{re.sub(r'[^a-z -]', '', heading).replace(' ', '-')})"


def _referred_to(form: Schema) -> str:
    return form.get("$ref", "").rpartition("/")[2].removesuffix("ByStock")


def _ancestors(name: str) -> list[str]:
    return [base.__name__ for base in lineage(specifications()[name])]


def _headed_ancestor(name: str) -> str | None:
    return next((base for base in _ancestors(name)[1:] if base in _HEADINGS), None)


def _own_keys(name: str) -> set[str]:
    """Those that no other section describes."""
    names, parent = _ancestors(name), _headed_ancestor(name)
    own = names[: names.index(parent)] if parent else names
    return {key for base in own for key in own_descriptions(specifications()[base])}


class KeyTables:
    def __init__(self) -> None:
        self.definitions = definitions()

    def takes(self, schema: Schema) -> list[str]:
        """Each form of a value, in words."""
        return list(dict.fromkeys(words for form in forms_of(schema) for words in self._in_words(form)))

    def _in_words(self, form: Schema) -> list[str]:
        if name := _referred_to(form):
            return self._table_in_words(name)
        if "enum" in form or "const" in form:
            return [f"`{value_text(value)}`" for value in form.get("enum") or [form["const"]]]
        if form["type"] == "array":
            is_pair = form.get("minItems") == form.get("maxItems") == 2
            return [f"{'pair' if is_pair else 'list'} of {self._grouped(form['items'])}"]
        if form["type"] == "object":
            inner = form.get("additionalProperties")
            return [f"table of {self._grouped(inner)}" if isinstance(inner, dict) else "table"]
        limits = [f"{sign} {form[word]:g}" for word, sign in _LIMITS.items() if abs(form.get(word, 1e18)) < 1e18]
        return [f"{_TYPES[form['type']]} {' and '.join(limits)}".strip()]

    def _table_in_words(self, name: str) -> list[str]:
        if name in _IN_WORDS:
            return [_IN_WORDS[name]]
        if name == "Parameter":  # whose own section has its short forms
            return [_link(name)]
        short_forms = [words for form in forms_of(self.definitions[name])[:-1] for words in self._in_words(form)]
        section = name if name in _HEADINGS else _headed_ancestor(name)
        return [*short_forms, _link(section) if section else "table"]

    def _grouped(self, schema: Schema) -> str:
        forms = [re.sub(r"^(whole number|number|text|table|pair)\b", r"\1s", words) for words in self.takes(schema)]
        return forms[0] if len(forms) == 1 else f"({', '.join(forms)})"

    def _tables_within(self, schema: Schema) -> Iterator[tuple[str, str]]:
        """Those with no section of their own, each with what stands between its key and theirs."""
        for form in forms_of(schema):
            name = _referred_to(form)
            if name and name not in _HEADINGS and name not in _IN_WORDS:
                yield ".", name
            if "items" in form:
                yield from self._tables_within(form["items"])
            if isinstance(named := form.get("additionalProperties"), dict):
                yield from ((f".NAME{joint}", inner) for joint, inner in self._tables_within(named))

    def rows(self, name: str, prefix: str = "") -> Iterator[str]:
        table, own = table_of(self.definitions[name]), _own_keys(name)
        for key, schema in table["properties"].items():
            if key not in own:
                continue
            default = "Needed" if key in table.get("required", ()) else _default(schema)
            takes = self.takes(schema)
            *lone, last = forms_of(schema)
            if lone and "items" in last and forms_of(last["items"]) == lone:
                takes[-1] = "or a list of them"
            yield f"| `{prefix}{key}` | {', '.join(takes)} | {default} | {schema['description']} |"
            for joint, inner in dict.fromkeys(self._tables_within(schema)):
                yield from self.rows(inner, prefix + key + joint)

    def section(self, name: str) -> list[str]:
        opening, parent = self.definitions[name]["description"], _headed_ancestor(name)
        if parent:
            opening += f" It also takes the keys under {_link(parent)}."
        header = ["| Key | Takes | Default | Meaning |", "|---|---|---|---|"]
        opening = re.sub(r"(?<= )(\*+)(?= )", lambda stars: "^" if stars[1] == "**" else "×", opening)
        return [f"## {_HEADINGS[name]}", "", opening, "", *header, *self.rows(name), ""]


def _default(schema: Schema) -> str:
    default = schema.get("default")
    if isinstance(default, dict):
        return "Estimated"
    is_long = isinstance(default, list) and len(default) > 2  # its description says it more briefly
    return "" if default is None or is_long else f"`{value_text(default)}`"


def page_texts() -> dict[str, str]:
    tables, texts = KeyTables(), {}
    for file, page in PAGES.items():
        lines = ["<!-- `make docs` writes this page from the docstrings in mse/specs/. Change those. -->", ""]
        lines += [f"# {page.title}", "", page.opening, ""]
        lines += [line for name in page.headings for line in tables.section(name)]
        texts[file] = "\n".join(lines)
    return texts


if __name__ == "__main__":
    for file, text in page_texts().items():
        (DOCS / file).write_text(text, encoding="utf-8")
