"""The toy fishery with data that come from its own history, and an estimation model to fit to them."""

import numpy as np
import pandas as pd
import tomli_w
from toy import YEARS, without_blanks, write_model

from mse.conditioning.conditioned import OperatingModel
from mse.conditioning.simulation import simulate_data
from mse.data.models import load_models
from mse.data.writing_models import write_model as write_with_data
from mse.files.toml import read_toml
from mse.specs.settings import merged

AGED = {"likelihood": "multinomial", "sample_size": 150}
TRUTH = {
    "data": {"age_compositions": "ages.csv"},
    "age_compositions": {"trawl": {"cod": AGED}, "survey": {"cod": AGED}},
    "length_compositions": {},
    "indices": {"cpue": {"sd": 0.1}, "survey": {"sd": 0.1}},
}
DEVIATIONS = np.random.default_rng(3).normal(0, 0.3, 19).round(2).tolist()
SIZE = {"start": 1500, "bounds": [100, 1e5], "log": True}
ESTIMATED = {
    "stocks": {"cod": {"ssb0": SIZE, "recruitment": {"deviations": None}}},
    "selectivity": {"young": {"half": {"start": 2.5, "bounds": [0.5, 6]}}},
}


def write_truth(folder, *changes, exact=False, catch=70.0, tables=None):
    """The operating model `toy`, all of whose parameters are fixed. `tables` are more, by their file's name."""
    recruitment = {"deviations_from": 2002, "deviations": {"value": DEVIATIONS}}
    draft = write_model(
        folder / "draft", TRUTH, {"stocks": {"cod": {"recruitment": recruitment}}}, *changes, catch=catch
    )
    settings = read_toml(draft / "model.toml")
    for axis, bins in (("age", range(9)), ("length", range(16, 80, 8))):
        rows = [
            {"series": name, "stock": stock, "year": year, "sex": sex, axis: edge, "count": 1}
            for name, by_stock in settings[f"{axis}_compositions"].items()
            for stock, entry in by_stock.items()
            for sex in (["female", "male"] if entry.get("by_sex") else ["both"])
            for year in YEARS[4:]
            for edge in bins
        ]
        pd.DataFrame(rows).to_csv(draft / f"{axis}s.csv", index=False)
    for name, table in (tables or {}).items():
        table.to_csv(draft / name, index=False)
    om = OperatingModel(load_models(draft)[0], {})
    data = _exact_data(om) if exact else simulate_data(om, 1).data
    path = folder / "operating_models" / "toy"
    path.mkdir(parents=True)
    write_with_data(path, om.spec.model_dump(mode="json", exclude_unset=True, exclude_none=True), om.model, data, "")
    written = read_toml(path / "model.toml")["data"]
    (path / "model.toml").write_text(tomli_w.dumps(settings | {"data": written}))
    return path


def _exact_data(om):
    data, found = om.model.data, om.evaluation
    indices = {key: one._replace(values=found.indices[key].expected) for key, one in data.indices.items()}
    ages = {
        key: one._replace(proportions=found.expected["age_compositions", *key])
        for key, one in data.age_compositions.items()
    }
    return data._replace(indices=indices, age_compositions=ages)


def write_estimator(folder, *changes, name="estimator"):
    """With the operating model's tables."""
    settings = read_toml(folder / "operating_models" / "toy" / "model.toml")
    settings["data"] = {key: f"../toy/{file}" for key, file in settings["data"].items()}
    for change in (ESTIMATED, *changes):
        settings = merged(settings, change)
    path = folder / "operating_models" / name
    path.mkdir()
    (path / "model.toml").write_text(tomli_w.dumps(without_blanks(settings)))
    return path
