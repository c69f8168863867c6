"""The commands of the annual cycle."""

import json
import math
from contextlib import nullcontext
from pathlib import Path
from typing import Annotated, Any

from mse.cli import options
from mse.cli.options import argument, option
from mse.errors import InputError


def advise(
    procedure: Annotated[
        str, argument("A procedure's name or file, or with --scenario, its label there.", "PROCEDURE")
    ],
    year: Annotated[int, option("This year. The advice is for the next.", "Y")],
    tac: Annotated[float, option("This year's TAC.", "TAC", "--tac")],
    indices: Annotated[Path | None, option("The table of real indices.", "FILE")] = None,
    catches: Annotated[Path | None, option("The table of real catches.", "FILE")] = None,
    scenario: Annotated[
        str | None, option("Take the procedure and the lags from this scenario, such as tuned.toml.", "NAME_OR_FILE")
    ] = None,
    model: Annotated[str | None, option("Take the lags, and any table not given, from this model.", "NAME")] = None,
    parameter: Annotated[list[str] | None, option("Set a parameter. Can be repeated.", "NAME=VALUE")] = None,
    lag: Annotated[
        list[str] | None,
        option("How late a series is. Without a model: 0 for a name with 'survey', else 1.", "SERIES=YEARS"),
    ] = None,
    first_year: Annotated[int | None, option("The year in which the rule first gave advice.", "Y")] = None,
    control: Annotated[
        list[str] | None,
        option("One now in force, such as effort=0.8, tac.cod=500 or closed=north. Can be repeated.", "NAME=VALUE"),
    ] = None,
    only: options.Only = None,
    trust_units: Annotated[bool, option("Accept a TAC far from the recent catches.", None, "--trust-units")] = False,
    as_json: Annotated[bool, option("Print JSON.", None, "--json")] = False,
) -> None:
    """Set next year's TAC from real data, and show the working."""
    from mse.cli.printing import cautions_left_to_print, print_advice
    from mse.workflows import advising

    with nullcontext() if as_json else cautions_left_to_print():
        advice = advising.advise(
            procedure,
            year=year,
            tac=tac,
            indices=indices,
            catches=catches,
            scenario=scenario,
            model=model,
            parameters=options.single(
                options.pairs(parameter, "--parameter", "NAME=VALUE", options.setting), "--parameter"
            ),
            lags=options.single(options.pairs(lag, "--lag", "SERIES=YEARS", int), "--lag"),
            first_year=first_year,
            trust_units=trust_units,
            controls=_controls(control or []),
            only=options.levels(only),
        ).to_dict()
    if as_json:
        working = {name: value if math.isfinite(value) else None for name, value in advice["working"].items()}
        no_tac = dict.fromkeys(("tac", "unconstrained")) if math.isnan(advice["tac"]) else {}
        print(json.dumps(advice | no_tac | {"working": working}, indent=2))
    else:
        print_advice(advice)


def _controls(texts: list[str]) -> Any:
    from mse.management.controls import Controls

    form = "in effort=0.8, tac.cod=500, min_size=40 or closed=north"
    closed = [text.partition("=")[2].strip() for text in texts if text.partition("=")[0].strip() == "closed"]
    others = [text for text in texts if text.partition("=")[0].strip() != "closed"]
    found: dict[str, Any] = {"closed": closed} if closed else {}
    for key, value in options.single(options.pairs(others, "--control", form, options.finite), "--control").items():
        kind, _, name = key.partition(".")
        is_clear = kind not in found or (name and isinstance(found[kind], dict))
        if kind not in ("tac", "effort", "min_size") or not is_clear:
            raise InputError(f"--control {key}: write it as {form}.")
        found[kind] = {**found.get(kind, {}), name: value} if name else value
    return Controls(**found) if found else None


def check(
    results: Annotated[Path, argument("The folder of a run.", "RESULTS_DIR")],
    indices: Annotated[Path, option("The table of real indices.", "FILE")],
    out: Annotated[Path | None, option("The folder for the output. By default, RESULTS_DIR-check.", "DIR")] = None,
    level: Annotated[float, option("The width of the bounds, in per cent. By default, 95.", "PERCENT")] = 95,
    procedure: Annotated[str | None, option("The procedure in force, if the run has several.", "LABEL")] = None,
    catches: Annotated[Path | None, option("Real catches, to check the species split.", "FILE")] = None,
    tac: Annotated[
        list[str] | None, option("A real TAC, to check the catch against. Can be repeated.", "YEAR=TAC")
    ] = None,
    tolerance: Annotated[float, option("How far the catch may be from the TAC. By default, 0.03.", "FRACTION")] = 0.03,
    assessment: Annotated[
        Path | None, option("An updated assessment, such as the history.csv of `mse condition`.", "FILE")
    ] = None,
    bounds: Annotated[Path | None, option("Check against these published bounds.", "FILE")] = None,
    base_year: Annotated[int | None, option("The year that CPUE and recruitment are relative to.", "Y")] = None,
) -> None:
    """Check real data against a run's projected bounds."""
    from mse.cli.printing import print_cautions, print_frame
    from mse.reporting.check_text import breach_table, verdict
    from mse.workflows import checking

    tacs = options.single(options.pairs(tac, "--tac", "YEAR=TAC", options.finite), "--tac")
    if not all(year.isdigit() and value >= 0 for year, value in tacs.items()):
        raise InputError("--tac: write it as YEAR=TAC, such as 2012=144.7.")
    folder = out or results.resolve().with_name(f"{results.resolve().name}-check")
    checks = checking.check(
        results,
        indices,
        folder,
        level=level,
        procedure=procedure,
        catches=catches,
        tolerance=tolerance,
        assessment=assessment,
        tacs={int(year): value for year, value in tacs.items()},
        bounds=bounds,
        base_year=base_year,
    )
    print(verdict(checks))
    if checks["outside"].any():
        print_frame(breach_table(checks), 2, 3)
    for note in checks.attrs["notes"]:
        print(f"Note: {note}")
    print_cautions(checks.attrs["cautions"])
    print(f"Exceptional circumstances are for the working group to declare. Open {folder / 'report.html'}")
