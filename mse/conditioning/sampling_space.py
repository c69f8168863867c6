"""The coordinates in which the posterior is sampled: logits, turned and scaled to be close to standard normals."""

from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit, logit

from mse.conditioning.conditioned import OperatingModel
from mse.conditioning.laplace import Barred, Marginal
from mse.conditioning.layout import Layout, declared_only, with_full_bias_correction
from mse.conditioning.likelihood import evaluate
from mse.conditioning.objective import Objective
from mse.conditioning.optimiser import Part, finish, hessian
from mse.conditioning.terms import POSTERIOR
from mse.conditioning.uncertainty import bounded_root
from mse.population.backend import Array

_TRIAL_DRAWS = 15
_NEAREST_BOUND = 0.002  # of its range, for a variance


class Space(NamedTuple):
    """All that the sampler's density needs, as arrays. The coordinates are those of a layout.

    The other parameters' mode and spread follow each variance, which would otherwise be slow to move.
    """

    centre: np.ndarray
    root: np.ndarray
    variances: np.ndarray  # their positions among the coordinates
    shifts: np.ndarray  # [coordinate, variance]: in the mode, for each SD of that variance
    bends: np.ndarray  # the same, for its square
    widenings: np.ndarray  # the same, in the log of the spread
    is_rate: np.ndarray  # these are far from their bounds, so they need no logit
    is_log: np.ndarray
    lower: np.ndarray
    width: np.ndarray
    prior_mean: np.ndarray
    prior_precision: np.ndarray
    free: np.ndarray
    initial: np.ndarray

    def position_and_stretch(self, xp: Any, normals: Array) -> tuple[Array, Array]:
        """The second is the log of the Jacobian, but for a constant."""
        levels = normals[self.variances]
        widened = self.widenings @ levels
        logits = self.centre + self.shifts @ levels + self.bends @ levels**2 + self.root @ (normals * xp.exp(widened))
        log_above, log_below = -xp.logaddexp(0, -logits), -xp.logaddexp(0, logits)
        position = xp.where(self.is_rate, logits, self.lower + self.width * xp.exp(log_above))
        return position, widened.sum() + xp.where(self.is_rate, 0.0, log_above + log_below).sum()

    def position(self, normals: np.ndarray) -> np.ndarray:
        return self.position_and_stretch(np, normals)[0]


class _Mode(NamedTuple):
    """Of the other parameters, at some variances."""

    position: np.ndarray
    logits: np.ndarray
    stretch: np.ndarray  # the change in the position for a change in the logit
    root: np.ndarray  # of the covariance of the logits, with none for the variances


def _mode(posterior: Barred, layout: Layout, start: np.ndarray) -> _Mode:
    is_other, width = ~layout.is_variance, layout.upper - layout.lower
    given_variances = Part(posterior, start, is_other)
    position = given_variances.whole(finish(given_variances, start[is_other], aim=1e-3).position)
    root = np.zeros((len(start), len(start)))
    root[np.ix_(is_other, is_other)] = bounded_root(hessian(given_variances, position[is_other]), width[is_other])[0]
    shares = np.clip((position - layout.lower) / width, 1e-5, 1 - 1e-5)
    stretch = np.where(layout.is_rate, 1.0, width * shares * (1 - shares))
    return _Mode(position, np.where(layout.is_rate, position, logit(shares)), stretch, root / stretch[:, None])


def sampling_space(om: OperatingModel, fit_root: np.ndarray) -> Space:
    """`fit_root` is that of the fit's covariance."""
    objective = Objective(om.model, with_full_bias_correction(om.estimates))
    layout, posterior = objective.layout, Marginal(objective).posterior
    margin = _NEAREST_BOUND * (layout.upper - layout.lower) * layout.is_variance
    start = np.clip(posterior.inside(om.position), layout.lower + margin, layout.upper - margin)
    mode = _mode(posterior, layout, start)
    variance_sds = np.linalg.norm(fit_root, axis=1) / mode.stretch
    variance_sds = np.where(variance_sds > 0, np.minimum(variance_sds, 1), 1) * layout.is_variance

    is_solved = layout.has_rates and _solved_rates_are_better(om, layout, mode)
    kept = ~(layout.is_rate & is_solved)
    values, vectors = np.linalg.eigh((mode.root @ mode.root.T + np.diag(variance_sds**2))[np.ix_(kept, kept)])
    root = vectors * np.sqrt(np.maximum(values, 1e-20)) @ vectors.T

    variances = np.flatnonzero(layout.is_variance)
    shifts, bends, widenings = np.zeros((3, len(root), len(variances)))
    is_other = ~layout.is_variance[kept]
    for column, variance in enumerate(variances if layout.is_deviation.any() else []):
        sides = []
        for sign in (1, -1):
            start = mode.position.copy()
            share = expit(mode.logits[variance] + sign * variance_sds[variance])
            start[variance] = layout.lower[variance] + (layout.upper - layout.lower)[variance] * share
            sides.append(_mode(posterior, layout, start))
        above, below = (side.logits[kept] - mode.logits[kept] for side in sides)
        wide, narrow = (np.linalg.norm(np.linalg.solve(root, side.root[kept]), axis=1)[is_other] for side in sides)
        shifts[is_other, column] = (above - below)[is_other] / 2
        bends[is_other, column] = (above + below)[is_other] / 2
        widenings[is_other, column] = np.clip(np.log(wide / narrow) / 2, -1, 1)

    layout = Layout(om.model) if is_solved else layout
    return Space(
        centre=mode.logits[kept],
        root=root,
        variances=np.flatnonzero(layout.is_variance),
        shifts=shifts,
        bends=bends,
        widenings=widenings,
        is_rate=layout.is_rate,
        is_log=layout.is_log,
        lower=layout.lower,
        width=layout.upper - layout.lower,
        prior_mean=layout.prior_mean,
        prior_precision=layout.prior_precision,
        free=layout.free,
        initial=layout.initial,
    )


def rough_objective(om: OperatingModel, estimates: dict[str, Any]) -> float:
    """Without the priors, and with nothing to compile."""
    drawn = OperatingModel(om.model, estimates)
    with np.errstate(all="ignore"):
        return np.nan_to_num(sum(evaluate(drawn.population, drawn.history, POSTERIOR).terms.values()), nan=np.inf)


def _solved_rates_are_better(om: OperatingModel, layout: Layout, mode: _Mode) -> bool:
    """NUTS is quickest where the posterior is closest to normal. Under light fishing, that is with solved rates."""
    if om.population.catch_errors.any():
        return False
    normals = np.random.default_rng(0).normal(size=(_TRIAL_DRAWS, len(mode.root)))
    drawn = [layout.estimates(mode.position + mode.stretch * (mode.root @ normal)) for normal in normals]
    solved = [rough_objective(om, declared_only(one)) for one in drawn]
    fitted = [rough_objective(om, one) for one in drawn]
    return bool(np.quantile(solved, 0.6, method="lower") < np.quantile(fitted, 0.6, method="lower"))
