"""The commands that condition, project and tune."""

from pathlib import Path
from typing import Annotated, Any

import typer

from mse.cli import options
from mse.cli.options import NoReport, Only, Out, Replicates, Scenario, Scheduler, Seed, Workers, argument, option
from mse.errors import InputError


def run(
    scenario: Scenario,
    out: Out = None,
    replicates: Replicates = None,
    seed: Seed = None,
    procedure: Annotated[
        list[str] | None, option("In place of the scenario's procedures. Can be repeated.", "NAME_OR_FILE")
    ] = None,
    only: Only = None,
    trial: Annotated[
        list[str] | None, option("Run only this trial, beside the base case. Can be repeated.", "NAME")
    ] = None,
    parameter_uncertainty: Annotated[
        bool, option("Give each replicate a draw of the parameters.", None, "--parameter-uncertainty")
    ] = False,
    workers: Workers = None,
    scheduler: Scheduler = None,
    no_report: NoReport = False,
    overwrite: Annotated[bool, option("Replace a different run in the folder.", None, "--overwrite")] = False,
) -> None:
    """Project a scenario in closed loop."""
    from mse.cli.printing import print_run
    from mse.workflows import running

    folder = options.folder_for(out, scenario)
    results = running.run(
        scenario,
        folder,
        replicates=replicates,
        seed=seed,
        procedures=procedure,
        only=options.levels(only),
        trials=trial,
        parameter_uncertainty=parameter_uncertainty or None,
        workers=workers,
        scheduler=scheduler,
        report=not no_report,
        overwrite=overwrite,
        progress=True,
    )
    print_run(results, folder / "performance.csv")
    print(f"Results are in {folder}" + ("." if no_report else f". Open {folder / 'report.html'}"))


def condition(
    model: Annotated[str, argument("A model's name, or its folder.", "MODEL")],
    out: Out = None,
    only: Only = None,
    save: Annotated[bool, option("Also store the fits in the model's own folder.", None, "--save")] = False,
    from_scratch: Annotated[bool, option("Do not also start from the saved fits.", None, "--from-scratch")] = False,
    standard_errors: Annotated[
        bool, option("Standard errors of biomass and reference points.", None, "--standard-errors")
    ] = False,
    retrospective: Annotated[int, option("Refit with up to N years of data left out.", "N")] = 0,
    profile: Annotated[str | None, option("Profile the likelihood over this parameter.", "NAME")] = None,
    between: Annotated[tuple[float, float] | None, option("The range of the profile.", "LOW HIGH")] = None,
    jitter: Annotated[int, option("Search again from N random starts.", "N")] = 0,
    self_test: Annotated[int, option("Fit N sets of data simulated from the fit.", "N")] = 0,
    samples: Annotated[int, option("Draw N sets of parameters from the posterior.", "N")] = 0,
    workers: Workers = None,
    scheduler: Scheduler = None,
    no_report: NoReport = False,
) -> None:
    """Fit operating models to their data."""
    from mse.cli.printing import print_frame
    from mse.workflows import conditioning

    folder = options.folder_for(out, model, "-fit")
    estimates = conditioning.condition(
        model,
        folder,
        only=options.levels(only),
        save=save,
        from_scratch=from_scratch,
        standard_errors=standard_errors,
        retrospective=retrospective,
        profile=profile,
        between=between,
        jitter=jitter,
        self_test=self_test,
        samples=samples,
        workers=workers,
        scheduler=scheduler,
        report=not no_report,
        progress=True,
    )
    table = estimates[estimates["stock"] != ""].pivot_table("value", ["om", "stock"], "quantity", sort=False)
    print_frame(table.reindex(columns=["ssb0", "steepness", "msy", "ssb_msy", "depletion"]).reset_index(), 2, 3)
    for label, sampling in estimates.attrs["sampling"].items():
        print(f"{label}: {sampling}.")
    print(f"Every fit converged. Results are in {folder}" + ("." if no_report else f". Open {folder / 'report.html'}"))


def tune(
    scenario: Scenario,
    parameter: Annotated[list[str], option("A parameter of the procedure. Can be repeated.", "NAME")],
    between: Annotated[list[float], option("Its range. Give one for each parameter.", "LOW HIGH")],
    target: Annotated[
        list[str] | None, option("Tune to this value. Repeat it for several tunings.", "STATISTIC=VALUE")
    ] = None,
    maximise: Annotated[
        str | None, option("Seek the highest value of this statistic.", "STATISTIC", "--maximise", "--maximize")
    ] = None,
    minimise: Annotated[str | None, option("Seek the lowest.", "STATISTIC", "--minimise", "--minimize")] = None,
    constraint: Annotated[
        list[str] | None, option('A limit on that search, as in "risk2<0.05". Can be repeated.', "LIMIT")
    ] = None,
    grid: Annotated[int | None, option("Try N values of each parameter, and draw the frontier.", "N")] = None,
    frontier: Annotated[tuple[str, str] | None, option("The two statistics of the frontier.", "X Y")] = None,
    procedure: Annotated[str | None, option("The procedure to tune.", "NAME_OR_FILE")] = None,
    out: Out = None,
    replicates: Replicates = None,
    seed: Seed = None,
    only: Only = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """Find the parameter values at which a procedure meets an objective."""
    from mse.cli.printing import print_frame
    from mse.workflows import tuning

    if len(between) != 2 * len(parameter):
        raise InputError("give one --between LOW HIGH for each --parameter.")
    ranges = options.single(zip(parameter, zip(between[::2], between[1::2], strict=True), strict=True), "--parameter")
    targets: dict[str, list[float]] = {}
    for name, value in options.pairs(target, "--target", "STATISTIC=VALUE", options.finite):
        targets.setdefault(name, []).append(value)
    folder = options.folder_for(out, scenario, "-tuned")
    table = tuning.tune(
        scenario,
        ranges,
        folder,
        targets=targets,
        maximise=maximise,
        minimise=minimise,
        constraints=constraint or (),
        grid=grid,
        frontier=frontier,
        procedure=procedure,
        replicates=replicates,
        seed=seed,
        only=options.levels(only),
        workers=workers,
        scheduler=scheduler,
        progress=True,
    )
    for line in table.attrs["verdict"]:
        print(line)
    if grid:
        print_frame(table[[*ranges, *table.attrs["frontier"], "on_frontier"]], 0)
        print(f"Every statistic is in {folder / 'evaluations.csv'}. The frontier is in {folder / 'frontier.png'}")
    else:
        print_frame(table, digits=5)
        print(f"To run it: mse run {folder / 'tuned.toml'}")
    print(f"Open {folder / 'tuning.html'}")


class TuneCommand(typer.core.TyperCommand):
    """Typer cannot repeat an option that takes two values, so each --between is passed on as two of one."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        for at in reversed([at for at, word in enumerate(args[:-2]) if word == "--between"]):
            if not args[at + 2].startswith("--"):
                args.insert(at + 2, "--between")
        return super().parse_args(ctx, args)


def report(
    results: Annotated[Path, argument("The folder of a run.", "RESULTS_DIR")],
    out: Annotated[Path | None, option("Write it here, and not beside the results.", "FILE")] = None,
) -> None:
    """Write a run's report again."""
    from mse.workflows import running

    print(f"Open {running.report(results, out)}")


def export(
    results: Annotated[Path, argument("The folder of a run.", "RESULTS_DIR")],
    slick: Annotated[Path, option("The file to write, for the Slick app.", "FILE")],
    trial: Annotated[str | None, option("By default, the base case.", "NAME")] = None,
    stock: Annotated[str | None, option("That of the Kobe plot. By default, the first.", "NAME")] = None,
    weights: Annotated[
        str,
        option("Repeat models in proportion to their weights (the default), or count them equally.", "repeat|equal"),
    ] = "repeat",
    replicates: Annotated[int | None, option("Of each model. By default, all that the app can bear.", "N")] = None,
) -> None:
    """Write a run's results for another tool."""
    from mse.workflows import exporting

    path = exporting.export(results, slick, trial=trial, stock=stock, weights=weights, replicates=replicates)
    print(f"Load {path} in the Slick app.")


def extract(
    scenario: Scenario,
    year: Annotated[int, option("The year of the advice, which set the next year's TAC.", "YEAR")],
    out: Annotated[Path, option("A new folder for the model.", "DIR")],
    replicate: Annotated[int, option("By default 0, the first.", "N")] = 0,
    procedure: Annotated[str | None, option("The procedure, if several have an assessment.", "NAME_OR_FILE")] = None,
    only: Only = None,
    trial: Annotated[str, option("By default, the base case.", "NAME")] = "base",
    seed: Seed = None,
    parameter_uncertainty: Annotated[bool, option("If the run had it.", None, "--parameter-uncertainty")] = False,
) -> None:
    """Write one replicate's assessment as a model, with its data."""
    from mse.cli.printing import print_frame
    from mse.conditioning.failures import NOT_CONVERGED, SIZE_ON_BOUND
    from mse.workflows import extracting

    table = extracting.extract(
        scenario,
        out,
        year=year,
        replicate=replicate,
        procedure=procedure,
        only=options.levels(only),
        trial=trial,
        seed=seed,
        parameter_uncertainty=parameter_uncertainty or None,
    )
    print_frame(table.drop(columns="failed_fit").astype({"year": str}).groupby("stock").tail(3), 2)
    if table.attrs["failure"]:
        is_carried = table["failed_fit"].isin([NOT_CONVERGED, SIZE_ON_BOUND]).any()
        print(f"This fit {table.attrs['failure']}." + " So these are from the last good one." * is_carried)
    print(f"Every year is in {out / extracting.IN_LOOP_FILE}. To fit it again, with a report: mse condition {out}")
