"""Cautions about the samples of ages and lengths that procedures were seen to read."""

from collections.abc import Collection, Iterator

import numpy as np

from mse.files.cautions import Caution
from mse.management.compositions import SECTIONS, SampleKey
from mse.projection.outlook import Outlook
from mse.projection.sample_plans import RECENT_YEARS, SamplePlan, plan_samples

_MISFIT = 0.15  # of the SD among the fish. That of the mean of 400 fish is a third of this.


def audit_samples(outlook: Outlook, read: Collection[SampleKey]) -> Iterator[Caution]:
    for plan in plan_samples(outlook):
        key = plan.real.key
        if key not in read:
            continue
        name = key.name
        if not plan.sources:
            finding = f"a procedure reads {name}, which are never sampled in the projection"
            yield Caution("no_future_samples", finding, outlook.om.model.label, subject=name)
            continue
        observed, expected, spread = _recent_means(outlook, plan)
        if abs(observed - expected) > _MISFIT * spread:
            finding = f"{name} lately have a mean of {observed:.4g}, where the model expects {expected:.4g}"
            yield Caution("sample_misfit", finding, outlook.om.model.label, subject=name)


def _recent_means(outlook: Outlook, plan: SamplePlan) -> tuple[float, float, float]:
    """The observed and the expected, and the SD among the fish."""
    om, (kind, name, stock) = outlook.om, plan.real.key
    data = getattr(om.model.data, SECTIONS[kind])[name, stock]
    is_recent = (data.rows <= outlook.row) & (data.rows > outlook.row - RECENT_YEARS)
    midpoints = plan.real.known_in(outlook.start, 1).midpoints
    observed = data.proportions[is_recent].sum(axis=1).mean(axis=0)
    expected = om.evaluation.expected[SECTIONS[kind], name, stock][is_recent].sum(axis=1).mean(axis=0)
    mean = expected @ midpoints
    return observed @ midpoints, mean, np.sqrt(expected @ (midpoints - mean) ** 2)
