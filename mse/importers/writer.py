"""Writes assessments as a model folder. Several become the levels of an axis, and share what they have in common."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from mse.files.writing import write_csv, write_text
from mse.importers.assessment import Assessment
from mse.importers.declaring import Declaration
from mse.importers.names import Names, plain_name
from mse.importers.toml_text import key_lines, key_text
from mse.specs.model import MODEL_FORMAT

_FILES = {"cautions": "import_cautions.csv"}
_LONGEST_LINE = 120
_SECTIONS = ("data", "stocks", "selectivity", "fleets", "indices", "age_compositions")
_ON_THE_KEYS = {
    "ages": "the last is a plus group",
    "tac_counts": "a TAC covers the dead discards too",
    "numbers": "at the start of each year: the history is these",
    "at_age": "biology and selectivity. A projection keeps the last year's.",
    "catches": "each fleet's, with its dead discards",
    "survivors_covariance": "of the log numbers at which a projection starts",
    "cautions": "these go with every result. Delete a row once you have dealt with it.",
    "r0": "of the mean recruitment, with the first year's biology",
    "fecundity": "a column of at_age: what one fish adds to the spawning biomass",
    "reference_points": "add your own, such as Blim",
    "survival": "process error in the numbers at age",
    "initial_rate": "only a guess at the slope of the first year's numbers",
}
_ON_THE_SECTIONS = {
    "selectivity": "a table is a column of at_age",
    "indices": "each has its closed-form catchability. With sd = 0, its rows have their own errors.",
}


def level_names(assessments: Sequence[Assessment]) -> list[str]:
    """By the first of these that tells the files apart: their folders, their own names, or their objects' names."""
    firsts = [one for one in assessments if one.iteration in (None, 1)]

    def candidates(one: Assessment) -> list[str]:
        path = one.files[0].resolve()
        return [
            path.parent.name,
            path.name.partition(".")[0],
            one.label.rpartition("$")[2],
            f"{path.parent.name}_{one.label}",
        ]

    told_apart = (way for way in range(4) if len({candidates(one)[way] for one in firsts}) == len(firsts))
    way, names, found = next(told_apart, 0), Names(), []
    for one in assessments:
        run = plain_name(candidates(one)[way], "run") if len(firsts) > 1 else ""
        found.append(names.new("_".join(filter(None, [run, str(one.iteration or "")]))))
    return found


def write_model(folder: Path, declarations: Sequence[Declaration]) -> None:
    assessments = [declaration.assessment for declaration in declarations]
    levels, all_settings = level_names(assessments), []
    is_shared = {
        name: all(name in other.tables and other.tables[name].equals(table) for other in declarations)
        for name, table in declarations[0].tables.items()
    }
    for level, declaration in zip(levels, declarations, strict=True):
        data = {}
        for name, table in declaration.tables.items():
            file = _FILES.get(name, f"{name}.csv")
            data[name] = file if is_shared.get(name) else f"{level}/{file}"
            if not (folder / data[name]).exists():
                write_csv(folder / data[name], table)
        all_settings.append(declaration.settings | {"data": data})

    common = _in_common(all_settings)
    lines = [*_heading(assessments), *_body(common)]
    if len(levels) > 1:
        lines += _axis(assessments, levels, [_without(settings, common) for settings in all_settings])
    write_text(folder / "model.toml", "\n".join(lines) + "\n")


def _in_common(tables: Sequence[dict[str, Any]], depth: int = 0) -> dict[str, Any]:
    """The keys of a stock, fleet or index are compared whole."""
    common = {}
    for key, value in tables[0].items():
        values: list[Any] = [table.get(key) for table in tables]
        if all(other == value for other in values):
            common[key] = value
        elif (
            depth < 2 and all(isinstance(other, dict) for other in values) and (inner := _in_common(values, depth + 1))
        ):
            common[key] = inner
    return common


def _without(table: dict[str, Any], common: dict[str, Any]) -> dict[str, Any]:
    own = {key: value for key, value in table.items() if common.get(key) != value}
    return {key: _without(value, common[key]) if key in common else value for key, value in own.items()}


def _heading(assessments: Sequence[Assessment]) -> list[str]:
    programs = " and ".join(dict.fromkeys(one.program.strip() for one in assessments))
    is_fitted = all(one.numbers is not None for one in assessments)
    remark = "Nothing here needs fitting." if is_fitted else "Fit it with `mse condition`, and read that report."
    description = f"Imported from {programs}" if is_fitted else f"A model to fit to the inputs in {programs}"
    heading = f"# Written by `mse import`. It is an ordinary model, and you can edit all of it. {remark}"
    return [heading, *key_lines({"format_version": MODEL_FORMAT, "description": description}, {})]


def _body(settings: dict[str, Any]) -> list[str]:
    lines = key_lines({key: value for key, value in settings.items() if key not in _SECTIONS}, _ON_THE_KEYS)
    for section in (section for section in _SECTIONS if settings.get(section)):
        tables = {section: settings[section]}
        if section == "stocks":
            tables = {f"stocks.{key_text(name)}": stock for name, stock in settings[section].items()}
        elif max(map(len, key_lines(settings[section], {}))) > _LONGEST_LINE and section == "fleets":
            tables = {f"fleets.{key_text(name)}": fleet for name, fleet in settings[section].items()}
        for heading, table in tables.items():
            remark = f"  # {_ON_THE_SECTIONS[section]}" if section in _ON_THE_SECTIONS else ""
            lines += ["", f"[{heading}]{remark}", *key_lines(table, _ON_THE_KEYS if section in _SECTIONS[:2] else {})]
    return lines


def _axis(assessments: Sequence[Assessment], levels: Sequence[str], own: Sequence[dict[str, Any]]) -> list[str]:
    """Each assessment has the same weight, which its iterations share."""
    sources = [(one.files[0], one.label) for one in assessments]
    counts = {source: sources.count(source) for source in dict.fromkeys(sources)}
    if len(set(counts.values())) > 1:
        own = [{"weight": 1 / counts[source]} | settings for source, settings in zip(sources, own, strict=True)]
    axis = "iteration" if len(counts) == 1 else "assessment"
    lines = ["", "# Each level is laid over the rest of this file. They weigh the same, unless they have a `weight`."]
    if any(one.iteration for one in assessments):
        return [*lines, f"[axes.{axis}]", *key_lines(dict(zip(levels, own, strict=True)), {})]
    for level, settings in zip(levels, own, strict=True):
        lines += [f"[axes.{axis}.{key_text(level)}]", *_dotted(settings), ""]
    return lines[:-1]


def _dotted(settings: dict[str, Any]) -> list[str]:
    lines = []
    for key, value in settings.items():
        if key == "stocks":
            lines += [
                f"stocks.{key_text(name)}.{line}" for name, stock in value.items() for line in key_lines(stock, {})
            ]
        else:
            lines += (
                [f"{key}.{line}" for line in key_lines(value, {})] if key in _SECTIONS else key_lines({key: value}, {})
            )
    return lines
