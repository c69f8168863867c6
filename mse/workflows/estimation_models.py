"""Finds the estimation models that procedures name, and fits each to the real data."""

from collections.abc import Iterable, Mapping, Sequence
from functools import cache
from pathlib import Path

from mse.conditioning.yearly_model import require_refittable
from mse.data.models import Model, axes_of, load_models
from mse.errors import InputError
from mse.projection.assessment_feeds import feeds_of
from mse.projection.outlook import EstimationModel
from mse.runs.fitting import operating_models
from mse.runs.workers import Workers
from mse.specs.assessment import OWN, Assessment
from mse.specs.settings import merged
from mse.workflows.notices import rereading_tables_of


def _loaded(settings: Assessment, observed: Model | None, near: Path | None) -> list[Model]:
    if settings.model != OWN:
        return load_models(settings.model, only=settings.only, changes=settings.changes, near=near)
    assert observed is not None
    if not (settings.only or settings.changes):
        return [observed]
    only, changes = {**observed.levels, **settings.only}, merged(observed.changes, settings.changes)
    return load_models(observed.source, only=only, changes=changes)


def declared_model(settings: Assessment, observed: Model | None, near: Path | None) -> Model:
    """`observed` is the operating model. Its declaration may be used, but never its fit."""
    try:
        with rereading_tables_of(observed):
            models = _loaded(settings, observed, near)
    except InputError as error:
        if not settings.changes:
            raise
        raise InputError(
            f"the estimation model, with the assessment's `changes`: {error} A change must name the model's own stocks "
            'and series. To change a column of a table, name another file, as in data.at_age = "other.csv".'
        ) from None
    if len(models) > 1:
        axis = next(axis for axis in axes_of(models[0].source) if len({model.levels[axis] for model in models}) > 1)
        raise InputError(
            f"the estimation model {models[0].source} is a set of {len(models)}. Choose one, as in "
            f'assessment = {{ model = "{settings.model}", only = {{ {axis} = "{models[0].levels[axis]}" }} }}.'
        )
    require_refittable(models[0])
    return models[0]


def as_first_known(model: Model, last_year: int) -> Model:
    """Without the observations after the last year of the first assessment."""
    if last_year >= model.spec.years[1]:
        return model
    changes = merged(model.changes, {"data": {"until": last_year}})
    with rereading_tables_of(model):
        return load_models(model.source, only=model.levels, changes=changes)[0]


def estimation_models(
    assessments: Iterable[Assessment], observed: Sequence[Model], first_year: int, near: Path, workers: Workers
) -> Mapping[Model, Mapping[str, EstimationModel]]:
    """For each operating model, by each assessment's key. Those that are alike are fitted once."""
    declared: dict[tuple[Model, str], tuple[Assessment, Model, str]] = {}
    to_fit: dict[str, Model] = {}
    first_known = cache(as_first_known)  # a named model is the same for every operating model
    for settings in {one.key: one for one in assessments}.values():
        named = None if settings.model == OWN else declared_model(settings, observed[0], near)
        for operating in observed:
            model = named or declared_model(settings, operating, near)
            start = min(first_year, operating.spec.years[1] + 1)
            feeds_of(model, operating, start)  # so that a mismatch shows before anything is fitted
            known = first_known(model, start - 2)
            identity = known.fingerprint + known.spec.model_dump_json()
            to_fit.setdefault(identity, known)
            declared[operating, settings.key] = (settings, model, identity)
    fits = {identity: operating_models([model], workers, "estimation model")[0] for identity, model in to_fit.items()}
    found: dict[Model, dict[str, EstimationModel]] = {operating: {} for operating in observed}
    for (operating, key), (settings, model, identity) in declared.items():
        found[operating][key] = EstimationModel(settings, model, fits[identity])
    return found
