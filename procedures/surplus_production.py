"""A rule with an assessment inside it. It shows how to fit a model to all replicates at once."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

import mse

Residuals = Callable[[np.ndarray, np.ndarray], np.ndarray]  # of some replicates' estimates, and their positions
_STEP = 1e-8  # for derivatives by differences
_PROBE = 0.1  # of a step
_NO_GAIN = 1e-5  # in the sum of squares
_HIGHEST_R = 1.5  # above this the model oscillates
_PRIOR_SD = np.array([0.7, 2.0])  # of log r and log K


@dataclass(frozen=True)
class SurplusProduction(mse.Procedure):
    """Fit a Schaefer model to the total catch and the indices, and fish at a fraction of its FMSY."""

    series: tuple[str, ...] = ()  # by default, every index still observed
    stock: str | None = None
    fraction: float = 0.75
    r_prior: float = 0.4
    initial_depletion: float = 1.0
    index_sd: float = 0.3
    iterations: int = 300  # at most
    max_increase: float = 0.15
    max_decrease: float = 0.15

    def advise(self, data: mse.Observations) -> mse.Advice:
        # The catches of this year are not in yet, so the TAC stands for them.
        catches = np.vstack([data.catch().values, data.tac])
        first = data.year - len(catches) + 1
        indices = [index.between(first, data.year) for index in mse.chosen_indices(data, self.series, self.stock)]
        observed = [(np.array(index.years) - first, np.log(index.values)) for index in indices if len(index) >= 2]
        estimates, has_converged = self.fit(catches, observed)
        r, k = np.exp(estimates)
        biomass = self.biomass(estimates, catches)[-1]
        wanted = self.fraction * r / 2 * biomass
        tac = mse.limit_change(wanted, data.tac, up=self.max_increase, down=self.max_decrease)
        notes = [] if has_converged.all() else [f"The fit did not converge in {self.iterations} `iterations`."]
        return mse.Advice(tac=tac, unconstrained=wanted, review=~has_converged, notes=notes, r=r, k=k, biomass=biomass)

    def biomass(self, estimates: np.ndarray, catches: np.ndarray) -> np.ndarray:
        """[year, replicate], to the start of the year after the last catch."""
        r, k = np.exp(estimates)
        path = [k * self.initial_depletion]
        for catch in catches:
            now = path[-1]
            path.append(np.maximum(now + r * now * (1 - now / k) - catch, 0.05 * now))
        return np.array(path)

    def fit(self, catches: np.ndarray, observed: list[tuple[np.ndarray, np.ndarray]]) -> tuple[np.ndarray, np.ndarray]:
        """log r and log K [parameter, replicate], and whether each replicate has converged."""
        prior = np.log([np.full(catches.shape[1], self.r_prior), 6 * catches.max(axis=0) / self.r_prior])

        def residuals(estimates: np.ndarray, replicates: np.ndarray) -> np.ndarray:
            log_biomass = np.log(self.biomass(estimates, catches[:, replicates]))
            gaps = [logs[:, replicates] - log_biomass[rows] for rows, logs in observed]
            scaled = [(gap - sum(gap) / len(gap)) / self.index_sd for gap in gaps]  # catchability is their mean
            return np.vstack([*scaled, (estimates - prior[:, replicates]) / _PRIOR_SD[:, None]])

        return _least_squares(residuals, prior, self.iterations)


def _least_squares(residuals: Residuals, start: np.ndarray, iterations: int) -> tuple[np.ndarray, np.ndarray]:
    """Damped Gauss-Newton steps. Each replicate has its own damping, and stops when it has converged itself."""
    found, active = start.copy(), np.arange(start.shape[1])
    estimates, misfit, damping = start, residuals(start, active), np.full(len(active), 0.1)
    for _ in range(iterations):
        nudged = np.hstack([estimates + _STEP * unit[:, None] for unit in np.eye(2)])  # both at once is quicker
        by_r, by_k = ((part - misfit) / _STEP for part in np.hsplit(residuals(nudged, np.tile(active, 2)), 2))
        step = _step(by_r, by_k, misfit, damping)
        # The best fits of a depleted stock lie along a narrow, curved valley. So a step follows its bend too
        # (Transtrum and Sethna 2012, arXiv:1201.5885).
        ahead = residuals(estimates + _PROBE * step, active)
        bend = ((ahead - misfit) / _PROBE - by_r * step[0] - by_k * step[1]) / _PROBE
        trial = estimates + np.clip(step + _step(by_r, by_k, bend, damping), -0.5, 0.5)
        trial[0] = np.minimum(trial[0], np.log(_HIGHEST_R))
        trial_misfit = residuals(trial, active)
        is_better = sum(trial_misfit**2) < sum(misfit**2)

        # It has converged if an undamped step would gain nothing. On the bound of r, that step is in K alone.
        full = _step(by_r, by_k, misfit, 1e-12)
        gain = sum((by_r * full[0] + by_k * full[1]) ** 2)
        is_held = (estimates[0] >= np.log(_HIGHEST_R)) & (full[0] > 0)
        goes_on = np.where(is_held, sum(by_k * misfit) ** 2 / sum(by_k**2), gain) > _NO_GAIN

        estimates, misfit = np.where(is_better, trial, estimates), np.where(is_better, trial_misfit, misfit)
        damping = np.where(is_better, damping / 5, np.minimum(damping * 4, 1e12))
        found[:, active] = estimates
        active, estimates, misfit, damping = (part[..., goes_on] for part in (active, estimates, misfit, damping))
        if not len(active):
            break
    return found, ~np.isin(np.arange(start.shape[1]), active)


def _step(by_r: np.ndarray, by_k: np.ndarray, misfit: np.ndarray, damping: np.ndarray | float) -> np.ndarray:
    """The change in log r and log K that would best remove the misfit, if it were linear in them."""
    rr, kk, rk = sum(by_r**2) * (1 + damping), sum(by_k**2) * (1 + damping), sum(by_r * by_k)
    pull_r, pull_k = sum(by_r * misfit), sum(by_k * misfit)
    return np.array([rk * pull_k - kk * pull_r, rk * pull_r - rr * pull_k]) / (rr * kk - rk**2)
