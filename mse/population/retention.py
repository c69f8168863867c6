"""What becomes of the fish that a fleet catches: it keeps some, and throws back the rest, of which some die."""

from typing import NamedTuple

import numpy as np

from mse.population.backend import Array
from mse.population.biology import Biology
from mse.population.harvest import Pattern
from mse.population.selectivity import Selection, scheduled
from mse.specs.fishery import CatchPart, Counted, Fleet, Period


class Retention(NamedTuple):
    """The shares of the catch that are kept [year, sex, age]."""

    of_numbers: Array
    of_mass: Array
    at_length: Array | None = None  # [year, sex, length], if the curves are by length


class Catch(NamedTuple):
    """For each unit of the fishing rate, and each fish exposed to it."""

    kept: Array
    kept_mass: Array
    released: Array
    released_mass: Array

    def numbers_in(self, part: CatchPart, discard_mortality: Array) -> Array:
        return _part(part, self.kept, self.released, discard_mortality)

    def mass_in(self, part: CatchPart, discard_mortality: Array) -> Array:
        return _part(part, self.kept_mass, self.released_mass, discard_mortality)

    def pattern(self, discard_mortality: Array, counted: Counted, *, in_numbers: bool = False) -> Pattern:
        measured = self.numbers_in if in_numbers else self.mass_in
        return Pattern(
            selectivity=self.numbers_in("removals", discard_mortality),
            by_weight=measured(counted, discard_mortality),
            landings=self.kept_mass,
            discards=discard_mortality * self.released_mass,
        )

    def releasing(self, of_numbers: Array, of_mass: Array) -> "Catch":
        """With these shares of what was kept thrown back too."""
        return Catch(
            kept=self.kept * (1 - of_numbers),
            kept_mass=self.kept_mass * (1 - of_mass),
            released=self.released + self.kept * of_numbers,
            released_mass=self.released_mass + self.kept_mass * of_mass,
        )


def _part(part: CatchPart, kept: Array, released: Array, discard_mortality: Array) -> Array:
    if part == "landings":
        return kept
    if part == "discards":
        return released
    return kept + released * (discard_mortality if part == "removals" else 1)


def retention(biology: Biology, given: float | list[Period], met: Selection, timing: float) -> Retention:
    """Curves by length are multiplied by the selectivity length by length, and then averaged over each age."""
    if not isinstance(given, list):
        return Retention(np.full(biology.shape, given), np.full(biology.shape, given))
    xp, curves = biology.be.xp, scheduled(biology, given, is_share=True)
    kept = curves.by_year(biology.be, curves.rows)
    if not curves.is_by_length:
        return Retention(kept, kept)

    def mean_over_lengths(weights: Array) -> Array:
        caught = weights * (xp.ones_like(kept) if met.at_length is None else met.at_length)
        whole, part = (
            xp.einsum("yxl,xal->yxa", one, biology.lengths_at_age(timing)) for one in (caught, caught * kept)
        )
        return part / (whole + 1e-100)

    of_numbers = mean_over_lengths(1.0)
    return Retention(
        of_numbers, of_numbers if "weight" in biology.table else mean_over_lengths(biology.weight_at_length), kept
    )


def split_catch(biology: Biology, fleet: Fleet, met: Selection, kept: Retention) -> Catch:
    """A fleet's own weights are those of the fish in that part of its catch, whatever their lengths."""
    catch = Catch(
        kept=met.at_age * kept.of_numbers,
        kept_mass=met.by_weight * kept.of_mass,
        released=met.at_age * (1 - kept.of_numbers),
        released_mass=met.by_weight * (1 - kept.of_mass),
    )
    if fleet.catch_weight:
        catch = catch._replace(kept_mass=catch.kept * biology.weight_column(fleet.catch_weight))
    if column := fleet.discard_weight or fleet.catch_weight:
        catch = catch._replace(released_mass=catch.released * biology.weight_column(column))
    return catch


def selection_of(part: CatchPart, met: Selection, kept: Retention, catch: Catch, discard_mortality: Array) -> Selection:
    """One part of the catch, as a sample or an index sees it."""
    at_age, by_weight = catch.numbers_in(part, discard_mortality), catch.mass_in(part, discard_mortality)
    if kept.at_length is None:
        by_age = _part(part, kept.of_numbers, 1 - kept.of_numbers, discard_mortality)
        return Selection(at_age, by_weight, met.at_length, by_age)
    by_length = _part(part, kept.at_length, 1 - kept.at_length, discard_mortality)
    if met.at_length is None:
        return Selection(at_age, by_weight, by_length, met.at_age)
    return Selection(at_age, by_weight, by_length * met.at_length)
