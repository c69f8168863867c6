"""One assessment as the settings of a model.toml and its tables."""

from typing import Any

import numpy as np
import pandas as pd

from mse.importers.assessment import Assessment, Fleet, Index
from mse.importers.catch_equations import fleet_catches, ratio
from mse.importers.columns import Columns, rounded, tidy
from mse.importers.declaring_stock import movement_table, stock_settings
from mse.importers.gaps import carried_on
from mse.importers.indices import USUAL_ERROR, goes_on
from mse.importers.names import Names, plain_name
from mse.importers.to_condition import composition_settings, selectivity_to_fit


def _only_if_set(**keys: Any) -> dict[str, Any]:
    return {key: value for key, value in keys.items() if value is not None and value is not False}


class Declaration:
    """`settings` are those of model.toml but for [data], which names the `tables`."""

    def __init__(self, assessment: Assessment, stock: str) -> None:
        self.assessment, self._columns = assessment, Columns()
        names = Names([stock])
        self.fleets = {names.new(plain_name(fleet.name, "fleet")): fleet for fleet in assessment.fleets}
        self.indices = {names.new(plain_name(index.name, "index")): index for index in assessment.indices}

        self.settings = self._frame()
        self.settings["stocks"] = {stock: stock_settings(assessment, self._columns)}
        self.settings["fleets"] = {name: self._fleet(name, fleet) for name, fleet in self.fleets.items()}
        self.settings["indices"] = {name: self._index(name, index) for name, index in self.indices.items()}
        self.settings["selectivity"] = self._columns.curves
        if assessment.numbers is None:
            self.settings["age_compositions"] = dict.fromkeys(self.fleets, composition_settings())
        self.tables = {name: table for name, table in self._tables().items() if len(table)}

    def _frame(self) -> dict[str, Any]:
        assessment = self.assessment
        units = dict(assessment.units)
        if assessment.fecundity is not None:  # or its unit would be the column's name
            units.setdefault("spawning", units["mass"])
        return _only_if_set(
            years=assessment.years[[0, -1]].tolist(),
            ages=assessment.ages[[0, -1]].tolist(),
            sexes=2 if assessment.sexes == 2 else None,
            regions=assessment.regions if len(assessment.regions) > 1 else None,
            units=units,
            catch_equation="pope" if assessment.is_pope else None,
            tac_counts="removals" if any(fleet.released is not None for fleet in assessment.fleets) else None,
        )

    def _region(self, region: int | None) -> list[str] | None:
        regions = self.assessment.regions
        return [regions[region]] if region is not None and len(regions) > 1 else None

    def _fleet(self, name: str, fleet: Fleet) -> dict[str, Any]:
        """In a year with no catch, its curves are NaN here, and the table has those of the year before."""
        columns = self._columns
        met = fleet.kept if fleet.released is None else fleet.kept + fleet.released
        if self.assessment.numbers is None:
            curve, columns.curves[name] = name, selectivity_to_fit(self.assessment)
        else:
            highest = met.max(axis=(1, 2))
            full_rate = highest if fleet.full_rate is None else fleet.full_rate * (highest > 0)
            curve = columns.add_curve(name, ratio(met, full_rate[:, None, None], np.nan))
        keys = _only_if_set(
            selectivity=curve,
            catch_weight=columns.add_weight(f"{name}_weight", fleet.catch_weight),
            regions=self._region(fleet.region),
            bycatch=fleet.is_bycatch,
        )
        if fleet.released is None or fleet.discard_weight is None:
            return keys
        kept = np.nan_to_num(carried_on(ratio(fleet.kept, met, np.nan)), nan=1.0)
        return keys | {
            "retention": columns.add_curve(f"{name}_kept", kept) if fleet.kept.any() else 0,
            "discard_mortality": fleet.discard_mortality,
            "discard_weight": columns.add_weight(f"{name}_discard_weight", fleet.discard_weight),
            "recorded": "removals",
        }

    def _index(self, name: str, index: Index) -> dict[str, Any]:
        keys = self._seen_by(name, index) if index.ages is None else self._ages_of(index, index.ages)
        keys |= _only_if_set(
            timing=rounded(index.timing, 4),
            regions=self._region(index.region),
            sd=_shared_error(index),
            lag=1 if index.is_cpue and "fleet" not in keys else None,
        )
        return keys if goes_on(index, self.assessment) else keys | {"future": False}

    def _seen_by(self, name: str, index: Index) -> dict[str, Any]:
        assert index.selectivity is not None
        fleet = next((ours for ours, its in self.fleets.items() if its.name == index.fleet), None)
        keys = {"fleet": fleet} if fleet else {"selectivity": self._columns.add_curve(name, index.selectivity)}
        if index.weight is None:
            return keys | {"measure": "numbers"}
        return keys | {"survey_weight": self._columns.add_weight(f"{name}_weight", index.weight)}

    def _ages_of(self, index: Index, ages: np.ndarray) -> dict[str, Any]:
        first, last = ages[[0, -1]].tolist()
        oldest = int(self.assessment.ages[-1]) if index.has_plus_group else last
        if first == last:
            return {"ages": [first, oldest], "measure": "numbers"}
        return _only_if_set(at_age=[first, last], plus_group=oldest > last)

    def _tables(self) -> dict[str, pd.DataFrame]:
        assessment, tables = self.assessment, {}
        years, ages, sexes = assessment.years, assessment.ages, ["female", "male"][: assessment.sexes]
        if assessment.numbers is not None:
            cells = {"year": years, "sex": sexes, "region": assessment.regions, "age": ages}
            tables["numbers"] = tidy(cells, numbers=assessment.numbers)
        tables["at_age"] = self._columns.table(years, sexes, ages)
        tables["catches"] = tidy({"year": years, "fleet": list(self.fleets)}, catch=fleet_catches(assessment))
        if assessment.catch_numbers is not None:
            counts = tidy({"series": list(self.fleets), "year": years, "age": ages}, count=assessment.catch_numbers)
            tables["age_compositions"] = counts[counts.groupby("year")["count"].transform("sum") > 0]
        if observed := [_rows_of(name, index) for name, index in self.indices.items() if len(index.years)]:
            table = pd.concat(observed).reindex(columns=["series", "year", "age", "value", "se"])
            tables["indices"] = table.astype({"age": "Int64"}).dropna(axis=1, how="all")
        tables["movement"] = movement_table(assessment)
        if assessment.survivors_covariance is not None:
            table = tidy({"age": ages[1:], "other_age": ages[1:]}, covariance=assessment.survivors_covariance)
            tables["survivors_covariance"] = table[table["age"] <= table["other_age"]]
        findings = dict.fromkeys((caution.kind, caution.finding) for caution in assessment.cautions)
        tables["cautions"] = pd.DataFrame(list(findings), columns=["kind", "finding"])
        return tables


def _shared_error(index: Index) -> float | list[float] | None:
    """Its `sd`: 0 if its rows each have their own error, and None if it is to be estimated."""
    if not len(index.years):
        return USUAL_ERROR
    if index.errors is None:
        return None
    errors = carried_on(np.where(np.isnan(index.values), np.nan, index.errors)).reshape(len(index.years), -1)
    if not np.allclose(errors, errors[0], rtol=1e-5):
        return 0
    return rounded(errors[0, 0] if np.ptp(errors[0]) < 1e-9 else errors[0], 4)


def _rows_of(name: str, index: Index) -> pd.DataFrame:
    labels: dict[str, Any] = {"series": [name], "year": index.years}
    if index.ages is not None and len(index.ages) > 1:
        labels["age"] = index.ages
    columns = {"value": index.values}
    if index.errors is not None and _shared_error(index) == 0:
        columns["se"] = index.errors * index.values
    return tidy(labels, **columns).dropna(subset="value")
