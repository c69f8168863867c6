"""`mse import`."""

import os
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from mse.analysis.import_proof import Proof, doubts, prove
from mse.conditioning.conditioned import OperatingModel
from mse.conditioning.soundness import require_sound_history, require_sound_structure
from mse.data.models import Model, load_models
from mse.errors import InputError
from mse.files.cautions import CAUTIONS_FILE, Caution, announce, caution_records, write_cautions
from mse.files.paths import temporary_folder, user_path
from mse.files.publishing import publishing
from mse.files.writing import write_csv
from mse.importers.assessment import Assessment
from mse.importers.catch_equations import fleet_catches
from mse.importers.declaring import Declaration
from mse.importers.first_scenario import write_scenario
from mse.importers.names import plain_name
from mse.importers.reading import USUAL_ITERATIONS, read_assessments
from mse.importers.writer import write_model
from mse.reporting.import_report import verdict, write_import_report
from mse.workflows.audit import audit_fits
from mse.workflows.editor_schemas import add_schemas

USUAL_NAME = "imported"
_PROOF_FILES = ("report.html", CAUTIONS_FILE, "comparison.csv", "reference_points.csv")
_COLUMNS = ["om", "quantity", "year", "assessment", "ours", "difference"]
_OTHER_CATCHES = 2.0  # the ratio of two assessments' total catches in the years that they share


def import_assessment(
    files: str | Path | Sequence[str | Path],
    out: str | Path,
    *,
    name: str = USUAL_NAME,
    format: str | None = None,
    objects: Sequence[str] = (),
    iterations: int = USUAL_ITERATIONS,
) -> pd.DataFrame:
    """Write a study in `out` from an assessment's files or folders, and return the table of comparison.csv.

    Several assessments of one stock become a set of models. `objects` chooses among those in one R file, and
    `iterations` is the most that are taken from an FLStock. No existing file is overwritten.
    """
    paths, folder = [user_path(file) for file in ([files] if isinstance(files, str | Path) else files)], user_path(out)
    model_file, scenario_file = Path("operating_models", name, "model.toml"), Path("scenarios", f"{name}.toml")
    _check_request(paths, folder, name, [model_file.parent, scenario_file], iterations)
    assessments = read_assessments(
        paths, format and format.lower(), [objects] if isinstance(objects, str) else objects, iterations
    )
    _require_one_stock(assessments)
    stock = "stock" if name == USUAL_NAME else plain_name(name, "stock")

    # The proof is of files as the engine reads them. What it finds then goes into those that are kept.
    draft = temporary_folder() / model_file
    write_model(draft.parent, [Declaration(assessment, stock) for assessment in assessments])
    oms, proof, cautions = _checked(draft, assessments)
    declarations = [Declaration(assessment, stock) for assessment in assessments]
    proof_folder = _folder_for_proof(folder, name)
    with publishing(folder / scenario_file, root=folder) as stage:
        write_model(stage / model_file.parent, declarations)
        write_scenario(stage / scenario_file, name, stock, declarations)
        add_schemas(folder, [stage / model_file, stage / scenario_file], stage)
        write_cautions(stage / proof_folder, cautions)
        if proof:
            write_csv(stage / proof_folder / "comparison.csv", proof.comparison)
            write_csv(stage / proof_folder / "reference_points.csv", proof.points)
        with np.errstate(all="ignore"):
            write_import_report(stage / proof_folder / "report.html", name, assessments, oms, proof, cautions)
    announce(cautions)
    table = proof.comparison if proof else pd.DataFrame(columns=_COLUMNS)
    table.attrs = {
        "cautions": caution_records(cautions),
        "verdict": verdict(proof, assessments, name),
        "report": str(folder / proof_folder / "report.html"),
    }
    return table


def _check_request(paths: list[Path], folder: Path, name: str, targets: list[Path], iterations: int) -> None:
    if not paths:
        raise InputError("name the assessment's file or folder.")
    if not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9_-]{0,59}", name):
        raise InputError(f"--name {name}: use up to 60 of the letters a to z, digits and hyphens.")
    if iterations < 1:
        raise InputError("--iterations must be 1 or more.")
    if folder.is_file():
        raise InputError(f"{folder} is a file. Name a folder for the study.")
    for target in (folder / target for target in targets if os.path.lexists(folder / target)):
        raise InputError(f"{target} exists, and would be overwritten. Choose a new folder, or another --name.")


def _folder_for_proof(folder: Path, name: str) -> Path:
    """The study's own, unless an earlier import or anything else has files of those names there."""
    places = (Path(), *(Path(f"import-{name}" + f"-{count}" * (count > 1)) for count in range(1, 101)))
    return next(place for place in places if not any(os.path.lexists(folder / place / file) for file in _PROOF_FILES))


def _require_one_stock(assessments: Sequence[Assessment]) -> None:
    first = assessments[0]
    for other in assessments[1:]:
        pair = f"{first.files[0]} and {other.files[0]}" if first.files[0] != other.files[0] else str(first.files[0])
        shared = np.intersect1d(first.years, other.years)
        catches = [fleet_catches(one)[np.isin(one.years, shared)].sum() for one in (first, other)]
        if (
            not len(shared)
            or first.units["mass"] != other.units["mass"]
            or max(catches) > _OTHER_CATCHES * min(catches)
        ):
            raise InputError(
                f"{pair}: these assessments have other years, units or catches, so they are not of one stock. Import "
                "each with its own --name."
            )


def _checked(
    draft: Path, assessments: Sequence[Assessment]
) -> tuple[list[OperatingModel], Proof | None, list[Caution]]:
    """The models that need no fit, their proof, and every caution. Those of the proof are added to the assessments."""
    try:
        models = load_models(draft)
        all_oms = [_sound(model, assessment) for model, assessment in zip(models, assessments, strict=True)]
    except InputError as error:
        problem = str(error).replace(f"{draft.parent}{os.sep}", "")
        raise InputError(
            f"{assessments[0].files[0]}: it does not make a sound model. In the draft, {problem}"
        ) from None
    oms, proofs, cautions = [], [], []
    for om, assessment in zip(all_oms, assessments, strict=True):
        cautions += [caution._replace(om=om.model.label) for caution in om.model.cautions if assessment.numbers is None]
        if assessment.numbers is not None:
            oms.append(om)
            proofs.append(prove(om, assessment))
            with np.errstate(all="ignore"):
                of_model = audit_fits([om])
            found = doubts(proofs[-1], assessment, of_model)
            assessment.cautions += found
            cautions += [caution._replace(om=om.model.label) for caution in found] + of_model
    proof = Proof(*(pd.concat(tables, ignore_index=True) for tables in zip(*proofs, strict=True))) if proofs else None
    return oms, proof, cautions


def _sound(model: Model, assessment: Assessment) -> OperatingModel:
    om = OperatingModel(model, {})
    require_sound_structure(om)
    if assessment.numbers is not None:
        require_sound_history(om)
    return om
