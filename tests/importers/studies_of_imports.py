"""Imports a file, and gives what the tests ask about the study."""

import tomllib
from dataclasses import dataclass
from pathlib import Path

import pandas as pd
from schemas import problems
from toy import write_scenario

import mse
from mse.importers.declaring import Declaration
from mse.importers.reading import read_assessments
from mse.importers.writer import write_model


@dataclass
class Study:
    folder: Path

    @property
    def om(self):
        (om,) = mse.load_operating_models(self.folder / "operating_models" / "imported")
        return om

    @property
    def findings(self):
        path = self.folder / "operating_models" / "imported" / "import_cautions.csv"
        return "\n".join(map(": ".join, pd.read_csv(path).to_numpy())) if path.exists() else ""

    def run(self, last_year, procedure="constant-catch", replicates=1, **settings):
        scenario = write_scenario(
            self.folder,
            models="imported",
            procedures=[procedure],
            last_year=last_year,
            replicates=replicates,
            **settings,
        )
        return mse.run(scenario, workers=1).isel(procedure=0, om=0, stock=0)


def imported(folder, *files, **options):
    """The model alone, without the proof and its report, which take most of the time."""
    declarations = [Declaration(one, "stock") for one in read_assessments(files, **options)]
    model = folder / "study" / "operating_models" / "imported"
    write_model(model, declarations)
    assert problems("model", tomllib.loads((model / "model.toml").read_text(encoding="utf-8"))) == []
    return Study(folder / "study")
