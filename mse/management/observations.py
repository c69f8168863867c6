"""All that a procedure may know in one year."""

import copy
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from mse.errors import InputError, suggest
from mse.files.cells import label
from mse.management.compositions import AGES, LENGTHS, SECTIONS, Compositions, SampleKey
from mse.management.controls import Controls, Names
from mse.management.estimate import ESTIMATE, Estimate
from mse.management.record import Record
from mse.management.series import Series
from mse.specs.shorthand import whole_series

CATCH_LAG = 1
FLEET_CATCHES = "fleet_catches"  # in a procedure's `asks_for`


class FleetKey(NamedTuple):
    kind: str  # "catch" or "discards"
    fleet: str
    stock: str

    @property
    def name(self) -> str:
        return f"the {self.kind} of {self.stock} by {self.fleet}"


class Extras(NamedTuple):
    """What a procedure gets only if it asks."""

    asked_for: tuple[str, ...] = ()
    estimates: Mapping[str, Estimate] = {}
    samples: Mapping[SampleKey, Compositions] = {}
    has_had_size_limit: bool = False
    fleet_records: Mapping[FleetKey, Record] = {}


class Observations:
    """The data known in `year`, when the TAC for the next year is set. `tac` is the TAC now in force.

    `stocks` names the stocks, and `series` the (series, stock) pairs that are still being observed.
    """

    __slots__ = (
        "_catches",
        "_controls",
        "_extras",
        "_first_year",
        "_indices",
        "asked_for_first_year",
        "names",
        "samples_read",
        "series",
        "stocks",
        "tac",
        "year",
    )

    def __init__(
        self,
        year: int,
        tac: np.ndarray,
        indices: Mapping[tuple[str, str], Record],
        catches: Mapping[str | None, Record],
        series: Sequence[tuple[str, str]],
        first_year: int,
        names: Names | None = None,
        controls: Controls | None = None,
        extras: Extras | None = None,
    ) -> None:
        self.year, self.tac, self.series = year, tac.copy(), tuple(series)
        self._first_year, self.asked_for_first_year = first_year, False
        self.tac.flags.writeable = False
        self.stocks = tuple(stock for stock in catches if stock is not None)
        self._indices, self._catches = indices, catches
        self.names, self._controls = names or Names(self.stocks), controls
        self._extras = extras or Extras()
        self.samples_read: dict[SampleKey, Compositions] = {}

    @property
    def fleets(self) -> tuple[str, ...]:
        """Those that can be given a TAC or an effort."""
        return tuple(self.names.fleets)

    @property
    def has_controls(self) -> bool:
        return self._controls is not None

    @property
    def controls(self) -> Controls:
        """Those in force. After a plain TAC, they are just that."""
        return Controls(self.tac) if self._controls is None else copy.deepcopy(self._controls)

    @property
    def effort(self) -> Any:
        """The effort in force, as it was given. If none was, it is 1: that of the last year of history."""
        effort = self.controls.effort
        return np.ones(self.replicates) if effort is None else effort

    def tac_of(self, stock: str) -> np.ndarray:
        """A stock's TAC in force. If it has none of its own, its share of the last catch is taken from the whole."""
        by_name = self.controls.tac
        for name, tac in by_name.items() if isinstance(by_name, dict) else ():
            if label(name) == label(stock):
                return np.broadcast_to(tac, self.tac.shape)
        return self.tac * self.catch_share(stock)

    def catch_share(self, stock: str) -> np.ndarray:
        """A stock's share of the last known catch. If there was none, the stocks have equal shares."""
        part, whole = self.catch(stock).recent_mean(1), self.catch().recent_mean(1)
        return np.where(whole > 0, part / np.maximum(whole, 1e-300), 1 / len(self.stocks))

    @property
    def first_year(self) -> int:
        """The year in which the procedure first gave advice."""
        self.asked_for_first_year = True
        return self._first_year

    @property
    def replicates(self) -> int:
        return len(self.tac)

    def index(self, series: str, stock: str | None = None) -> Series:
        """An abundance index. `stock` can be left out if the series is of one stock."""
        record = self._indices.get((series, stock or ""))
        return self._known(self._find(series, stock) if record is None else record)

    def catch(self, stock: str | None = None) -> Series:
        """One stock's reported catch, or the total, up to last year."""
        for name, record in self._catches.items():
            if name == stock or (name is not None and stock is not None and label(name) == label(stock)):
                return self._known(record)
        source = self._catches[None].source
        raise InputError(f"{source}: there are no catches of '{stock}'. {suggest(stock, self.stocks)}")

    @property
    def fleet_series(self) -> list[tuple[str, str]]:
        """The (fleet, stock) pairs that `fleet_catch` has, with those of bycatch."""
        self._require_asked_for(FLEET_CATCHES, "fleet_series")
        return [key[1:] for key in self._extras.fleet_records if key.kind == "catch"]

    def fleet_catch(self, fleet: str, stock: str | None = None) -> Series:
        """One fleet's recorded catch, up to last year. The stock can be left out if it catches one."""
        self._require_asked_for(FLEET_CATCHES, "fleet_catch")
        return self._of_fleet("catch", fleet, stock)

    def discards(self, fleet: str, stock: str | None = None) -> Series:
        """The estimates of all that a fleet threw back, live or dead, if the model has a table of them."""
        self._require_asked_for(FLEET_CATCHES, "discards")
        return self._of_fleet("discards", fleet, stock)

    def _of_fleet(self, kind: str, fleet: str, stock: str | None) -> Series:
        known = {key: record for key, record in self._extras.fleet_records.items() if key.kind == kind}
        of_fleet = [key for key in known if label(key.fleet) == label(fleet)]
        found = [key for key in of_fleet if label(stock or key.stock) == label(key.stock)]
        if len(found) == 1:
            return self._known(known[found[0]])
        if found:
            raise InputError(f"{fleet} catches several stocks, so name one of {', '.join(key.stock for key in found)}.")
        choices = ", ".join(f"{key.fleet} for {key.stock}" for key in known) or "none"
        raise InputError(
            f"there is no record of {kind} by '{fleet}'{f' of {stock}' if stock else ''}. There are: {choices}."
        )

    @property
    def estimates(self) -> list[Estimate]:
        """Of every stock that is assessed."""
        self._require_asked_for(ESTIMATE, "estimates")
        return list(self._extras.estimates.values())

    def estimate(self, stock: str | None = None) -> Estimate:
        """The assessment of a stock at the start of this year. The stock can be left out if there is one."""
        self._require_asked_for(ESTIMATE)
        estimates = self._extras.estimates
        found = [one for name, one in estimates.items() if stock is None or label(name) == label(stock)]
        if not found:
            raise InputError(f"there is no estimate of '{stock}'. {suggest(stock, estimates)}")
        if len(found) > 1:
            raise InputError(f"there are estimates of several stocks, so name one of {', '.join(estimates)}.")
        return found[0]

    def forecast(self, stock: str | None = None) -> Estimate:
        """The estimate, carried to the start of next year. This year's catch is taken to be the TAC in force."""
        estimate = self.estimate(stock)
        return estimate.after(estimate.f_for(self._tac_in_forecast(estimate.stock)))

    def _tac_in_forecast(self, stock: str) -> np.ndarray:
        if self._controls is not None and self._controls.tac is None:
            raise InputError(
                "`data.forecast` takes this year's TAC, and none is in force. Use `data.estimate().after(f)`, with the "
                "F that you expect of the effort."
            )
        return self.tac if len(self.stocks) == 1 else self.tac_of(stock)

    def ages(self, series: str | None = None, stock: str | None = None) -> Compositions:
        """Samples of ages. The names can be left out if there is one series, or one from the catch."""
        return self._samples(AGES, series, stock)

    def lengths(self, series: str | None = None, stock: str | None = None) -> Compositions:
        """Samples of lengths, chosen in the same way."""
        return self._samples(LENGTHS, series, stock)

    def _samples(self, kind: str, series: str | None, stock: str | None) -> Compositions:
        self._require_asked_for(kind)
        known = {key: samples for key, samples in self._extras.samples.items() if key.kind == kind}
        if not known:
            raise InputError(f"there are no samples of {kind}. The model needs a series under [{SECTIONS[kind]}].")
        named = [key for key in known if label(series or key.series) == label(key.series)]
        found = [key for key in named if label(stock or key.stock) == label(key.stock)]
        if not found and label(stock or "") in map(label, self.stocks):
            found = [key for key in named if key.stock not in self.stocks]  # those of all the stocks together
        found = [key for key in found if known[key].is_of_catch] or found
        if len(found) != 1:
            problem = f"there are several series of {kind}" if found else f"there are no such {kind}"
            choices = [f"{key.series} of {key.stock} (to {max(known[key].years, default='no year')})" for key in known]
            raise InputError(f"{problem}. Name one of these, and its stock: {', '.join(choices)}.")
        samples = known[found[0]]
        if kind == LENGTHS and samples.is_of_catch and self._extras.has_had_size_limit:
            raise InputError("the lengths of the catch cannot be sampled under a `min_size`. Use one or the other.")
        self.samples_read[found[0]] = samples
        return samples

    def _require_asked_for(self, name: str, method: str | None = None) -> None:
        if name not in self._extras.asked_for:
            raise InputError(
                f'to use `data.{method or name}`, a procedure must have `asks_for = ("{name}",)` in its class.'
            )

    def _known(self, record: Record) -> Series:
        return Series(record, next(iter(record.gears), self.year), self.year - record.lag)

    def _find(self, series: str, stock: str | None) -> Record:
        named = {key[1]: record for key, record in self._indices.items() if label(key[0]) == label(series)}
        found = [record for name, record in named.items() if stock is None or label(name) == label(stock)]
        if len(found) == 1:
            return found[0]
        source = next((record.source for record in self._indices.values()), self._catches[None].source)
        if not named:
            known = dict.fromkeys(name for name, _ in self._indices)
            if ages := [name for name in known if label(whole_series(name)) == label(series)]:
                raise InputError(f"{source}: '{series}' is an index at age, so name one of {', '.join(ages)}.")
            raise InputError(f"{source}: there is no series '{series}'. {suggest(series, known)}")
        if found:
            raise InputError(f"{source}: '{series}' is of several stocks, so name one of {', '.join(named)}.")
        raise InputError(f"{source}: there is no series '{series}' for '{stock}'. {suggest(stock, named)}")
