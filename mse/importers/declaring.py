"""One assessment as the settings of a model.toml and its tables."""

from typing import Any

import numpy as np
import pandas as pd

from mse.importers.assessment import Assessment, Fleet, Index
from mse.importers.catch_equations import fleet_catches, ratio, spawning_biomass
from mse.importers.gaps import carried_on, in_place_of_last_zeros
from mse.importers.indices import USUAL_ERROR, goes_on
from mse.importers.names import Names, plain_name
from mse.importers.recruitment import RECENT_YEARS, female_share, unfished_per_recruit
from mse.importers.to_condition import composition_settings, selectivity_to_fit, stock_to_fit

_DIGITS = 7
LOWEST_SSB = "ssb_lowest"
_SHARES_VARY = 0.05
_OWN_COLUMNS = ("year", "sex", "age", "stock", "variant", "catch_weight")


def rounded(values: Any, digits: int = _DIGITS) -> Any:
    """To so many significant figures: a number, or a list of them."""
    if np.ndim(values):
        return [float(f"{value:.{digits}g}") for value in np.ravel(values).tolist()]
    return float(f"{values:.{digits}g}")


def _only_if_set(**keys: Any) -> dict[str, Any]:
    return {key: value for key, value in keys.items() if value is not None and value is not False}


class Declaration:
    """`settings` are those of model.toml but for [data], which names the `tables`."""

    def __init__(self, assessment: Assessment, stock: str) -> None:
        self.assessment = assessment
        self.tables: dict[str, pd.DataFrame] = {}
        self._columns: dict[str, np.ndarray] = {}
        self._column_names, self._curves = Names(_OWN_COLUMNS), dict[str, Any]()
        names = Names([stock])
        self._fleets = [names.new(plain_name(fleet.name, "fleet")) for fleet in assessment.fleets]
        self.index_names = [names.new(plain_name(index.name, "index")) for index in assessment.indices]

        self.settings = self._frame() | {"stocks": {stock: self._stock()}, "selectivity": self._curves}
        self.settings["fleets"] = dict(
            zip(self._fleets, map(self._fleet, self._fleets, assessment.fleets), strict=True)
        )
        indices = map(self._index, self.index_names, assessment.indices)
        self.settings["indices"] = dict(zip(self.index_names, indices, strict=True))
        if assessment.numbers is None:
            self.settings["age_compositions"] = {self._fleets[0]: composition_settings()}
        self._add_tables()

    def _frame(self) -> dict[str, Any]:
        assessment = self.assessment
        units = {
            key: unit for key, unit in assessment.units.items() if key == "mass" or unit != assessment.units["mass"]
        }
        return _only_if_set(
            years=assessment.years[[0, -1]].tolist(),
            ages=assessment.ages[[0, -1]].tolist(),
            sexes=2 if assessment.sexes == 2 else None,
            regions=assessment.regions if len(assessment.regions) > 1 else None,
            units=units | ({} if assessment.fecundity is None else {"spawning": units.get("spawning", units["mass"])}),
            catch_equation="pope" if assessment.is_pope else None,
            tac_counts="removals" if any(fleet.released is not None for fleet in assessment.fleets) else None,
        )

    def _column(self, name: str, values: np.ndarray) -> str:
        name = self._column_names.new(name)
        self._columns[name] = carried_on(values)
        return name

    def _weight_column(self, name: str, values: np.ndarray) -> str:
        """Many are the same as another."""
        weights = (known for known in self._columns if known.endswith(("weight", "fecundity")))
        same = (known for known in weights if np.allclose(self._columns[known], values, rtol=1e-9, atol=0))
        return next(same, None) or self._column(name, values)

    def _curve(self, name: str, values: np.ndarray) -> str:
        name = self._column(name, values)
        self._curves[name] = {"form": "table", "column": name}
        return name

    def _share(self, name: str, values: np.ndarray) -> float | str:
        return rounded(values.mean(), 6) if np.ptp(values) < 1e-6 else self._column(name, values)

    def _stock(self) -> dict[str, Any]:
        assessment = self.assessment
        self._column("natural_mortality", assessment.mortality)
        self._column("weight", assessment.weight)
        stock = self._recruitment() if assessment.numbers is not None else stock_to_fit(assessment)
        if assessment.fecundity is not None:
            stock["fecundity"] = self._column("fecundity", assessment.fecundity)
        else:
            self._column("maturity", assessment.maturity)
            own_weight = assessment.weight if assessment.spawning_weight is None else assessment.spawning_weight
            column = self._weight_column("spawning_weight", own_weight)
            stock |= {} if column == "weight" else {"spawning_weight": column}
        before = {
            name: self._share(name, getattr(assessment, name))
            for name in ("mortality_before_spawning", "fishing_before_spawning")
        }
        natural, fishing = before.values()
        stock |= before if natural != fishing else {"spawning_time": natural} if natural else {}

        scale, share = assessment.reported.fishing_scale, female_share(assessment)
        stock |= _only_if_set(
            spawners="both" if assessment.output_per_fish[:, 1:].any() else None,
            female_share=share if share not in (0.5, 1) else None,
            mean_f_ages=list(scale.ages)
            if scale and scale.kind in ("mean", "pooled", "by_numbers", "by_biomass")
            else None,
        )
        if assessment.numbers is not None and assessment.survival_sigma:
            sigma = rounded(assessment.survival_sigma, 4)
            stock["survival"] = {"sigma": sigma, "bias_correction": assessment.survival_bias_correction}
        return stock | self._space()

    def _recruitment(self) -> dict[str, Any]:
        curve = self.assessment.curve
        declared = curve and curve.declared(unfished_per_recruit(self.assessment))
        assert curve and declared
        r0, keys = declared
        keys |= _only_if_set(sigma=curve.sigma, autocorrelation=curve.autocorrelation or None)
        keys = {key: value if key == "form" else rounded(value, 5) for key, value in keys.items()}
        lowest = rounded(spawning_biomass(self.assessment).min(), 6)
        return {"r0": rounded(r0, 6), "recruitment": keys, "reference_points": {LOWEST_SSB: lowest}}

    def _space(self) -> dict[str, Any]:
        assessment, regions = self.assessment, self.assessment.regions
        if assessment.numbers is None or len(regions) == 1:
            return {}
        recruits = assessment.numbers[..., 0].sum(axis=1)
        shares = ratio(recruits, recruits.sum(axis=1, keepdims=True))
        if np.ptp(shares, axis=0).max() > _SHARES_VARY:
            finding = (
                f"the areas' shares of the recruits varied, and stay at their mean of the last {RECENT_YEARS} years"
            )
            assessment.caution("folded", finding)
        keys: dict[str, Any] = {
            "settlement": {"regions": regions, "weights": rounded(shares[-RECENT_YEARS:].mean(0), 5)}
        }
        if assessment.movement is None:
            return keys
        matrices = assessment.movement.round(_DIGITS)
        firsts = [0, *(np.flatnonzero((matrices[1:] != matrices[:-1]).any(axis=(1, 2))) + 1)]
        spans = {
            f"from_{assessment.ages[first]}": (first, end - 1)
            for first, end in zip(firsts, [*firsts[1:], len(matrices)], strict=True)
        }
        rows = [
            (group, regions[source], regions[end], matrices[first, source, end])
            for group, (first, _) in spans.items()
            for source, end in np.argwhere(matrices[first] > 0)
        ]
        self.tables["movement"] = pd.DataFrame(rows, columns=["age_group", "from_region", "to_region", "proportion"])
        return keys | {
            "movement": {group: {"ages": assessment.ages[list(span)].tolist()} for group, span in spans.items()}
        }

    def _region(self, region: int | None) -> list[str] | None:
        regions = self.assessment.regions
        return [regions[region]] if region is not None and len(regions) > 1 else None

    def _fleet(self, name: str, fleet: Fleet) -> dict[str, Any]:
        met = fleet.kept if fleet.released is None else fleet.kept + fleet.released
        if self.assessment.numbers is None:
            self._curves[name] = selectivity_to_fit(self.assessment)
            curve = name
        else:  # a year in which it caught nothing has the selectivity of the year before
            full_rate = met.max(axis=(1, 2)) if fleet.full_rate is None else fleet.full_rate
            curve = self._curve(name, ratio(met, (full_rate * met.any(axis=(1, 2)))[:, None, None], np.nan))
        keys = _only_if_set(
            selectivity=curve,
            catch_weight=self._weight_column(f"{name}_weight", fleet.catch_weight),
            regions=self._region(fleet.region),
            bycatch=fleet.is_bycatch,
        )
        if fleet.released is None or fleet.discard_weight is None:
            return keys
        kept = np.nan_to_num(carried_on(ratio(fleet.kept, met, np.nan)), nan=1.0)
        return keys | {
            "retention": self._curve(f"{name}_kept", kept) if fleet.kept.any() else 0,
            "discard_mortality": fleet.discard_mortality,
            "discard_weight": self._weight_column(f"{name}_discard_weight", fleet.discard_weight),
            "recorded": "removals",
        }

    def _index(self, name: str, index: Index) -> dict[str, Any]:
        keys: dict[str, Any]
        if index.ages is not None:
            first, last = index.ages[[0, -1]].tolist()
            oldest = int(self.assessment.ages[-1]) if index.has_plus_group else last
            keys = {"ages": [first, oldest], "measure": "numbers"}
            keys = keys if first == last else _only_if_set(at_age=[first, last], plus_group=oldest > last)
        else:
            assert index.selectivity is not None
            fleets = zip(self._fleets, self.assessment.fleets, strict=True)
            fleet = next((ours for ours, its in fleets if its.name == index.fleet), None)
            keys = {"fleet": fleet} if fleet else {"selectivity": self._curve(name, index.selectivity)}
            if index.weight is None:
                keys["measure"] = "numbers"
            else:
                keys["survey_weight"] = self._weight_column(f"{name}_weight", index.weight)
        keys |= _only_if_set(
            timing=rounded(index.timing, 4),
            regions=self._region(index.region),
            sd=_shared_error(index),
            lag=1 if index.is_cpue and "fleet" not in keys else None,
        )
        return keys if goes_on(index, self.assessment) else keys | {"future": False}

    def _add_later_weights(self, labels: dict[str, Any]) -> None:
        """A row for the year after the last applies to the whole projection."""
        weights = {
            name: in_place_of_last_zeros(table) for name, table in self._columns.items() if name.endswith("weight")
        }
        later = _tidy(labels | {"year": [self.assessment.years[-1] + 1], "age": self.assessment.ages}, **weights)
        later = later.dropna(subset=list(weights), how="all")
        if len(later):
            self.tables["at_age"] = pd.concat([self.tables["at_age"], later], ignore_index=True)

    def _add_tables(self) -> None:
        assessment = self.assessment
        labels: dict[str, Any] = {"year": assessment.years, "sex": ["female", "male"][: assessment.sexes]}
        if assessment.numbers is not None:
            by_cell = labels | {"region": assessment.regions, "age": assessment.ages}
            self.tables["numbers"] = _tidy(by_cell, numbers=assessment.numbers)
        self.tables["at_age"] = _tidy(labels | {"age": assessment.ages}, **self._columns)
        self._add_later_weights(labels)
        self.tables["catches"] = _tidy(
            {"year": assessment.years, "fleet": self._fleets}, catch=fleet_catches(assessment)
        )
        if assessment.catch_numbers is not None:
            counts = _tidy({"year": assessment.years, "age": assessment.ages}, count=assessment.catch_numbers)
            counts.insert(0, "series", self._fleets[0])
            self.tables["age_compositions"] = counts[counts.groupby("year")["count"].transform("sum") > 0]
        observed = [_rows_of(name, index) for name, index in zip(self.index_names, assessment.indices, strict=True)]
        if observed := [rows for rows in observed if len(rows)]:
            table = pd.concat(observed).reindex(columns=["series", "year", "age", "value", "se"])
            self.tables["indices"] = table.astype({"age": "Int64"}).dropna(axis=1, how="all")
        if assessment.survivors_covariance is not None:
            pairs = {"age": assessment.ages[1:], "other_age": assessment.ages[1:]}
            table = _tidy(pairs, covariance=assessment.survivors_covariance)
            self.tables["survivors_covariance"] = table[table["age"] <= table["other_age"]]
        if assessment.cautions:
            rows = [(caution.kind, caution.finding) for caution in dict.fromkeys(assessment.cautions)]
            self.tables["cautions"] = pd.DataFrame(rows, columns=["kind", "finding"])


def _tidy(labels: dict[str, Any], **columns: np.ndarray) -> pd.DataFrame:
    """With a row for each cell. There is no column for a sex or a region if there is only one."""
    rows = pd.MultiIndex.from_product(list(labels.values()), names=list(labels))
    table = pd.DataFrame({name: rounded(values) for name, values in columns.items()}, index=rows).reset_index()
    return table.drop(columns=[name for name in ("sex", "region") if len(labels.get(name, "both")) == 1])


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
    has_ages = index.ages is not None and len(index.ages) > 1
    labels = {"series": [name], "year": index.years} | ({"age": index.ages} if has_ages else {})
    columns = {"value": index.values}
    if index.errors is not None and _shared_error(index) == 0:
        columns["se"] = index.errors * index.values
    return _tidy(labels, **columns).dropna(subset="value")
