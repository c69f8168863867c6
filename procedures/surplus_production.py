"""A rule with an assessment inside it. It shows how to fit a model to all replicates at once."""

from dataclasses import dataclass

import numpy as np

import mse

_STEP = 1e-5  # for derivatives by differences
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
    iterations: int = 12
    max_increase: float = 0.15
    max_decrease: float = 0.15

    def advise(self, data: mse.Observations) -> mse.Advice:
        # The catches of this year are not in yet, so the TAC stands for them.
        catches = np.vstack([data.catch().values, data.tac])
        first = data.year - len(catches) + 1
        indices = [index.between(first, data.year) for index in mse.chosen_indices(data, self.series, self.stock)]
        observed = [(np.array(index.years) - first, np.log(index.values)) for index in indices if len(index) >= 2]
        estimates = self.fit(catches, observed)
        r, k = np.exp(estimates)
        biomass = self.biomass(estimates, catches)[-1]
        wanted = self.fraction * r / 2 * biomass
        tac = mse.limit_change(wanted, data.tac, up=self.max_increase, down=self.max_decrease)
        return mse.Advice(tac=tac, unconstrained=wanted, r=r, k=k, biomass=biomass)

    def biomass(self, estimates: np.ndarray, catches: np.ndarray) -> np.ndarray:
        """[year, replicate], to the start of the year after the last catch."""
        r, k = np.exp(estimates)
        path = [k * self.initial_depletion]
        for catch in catches:
            now = path[-1]
            path.append(np.maximum(now + r * now * (1 - now / k) - catch, 0.05 * now))
        return np.array(path)

    def fit(self, catches: np.ndarray, observed: list[tuple[np.ndarray, np.ndarray]]) -> np.ndarray:
        """log r and log K by damped Gauss-Newton steps. Each replicate has its own damping."""
        prior = np.log([np.full(catches.shape[1], self.r_prior), 6 * catches.max(axis=0) / self.r_prior])

        def residuals(estimates: np.ndarray) -> np.ndarray:
            log_biomass = np.log(self.biomass(estimates, catches))
            gaps = [logs - log_biomass[rows] for rows, logs in observed]
            scaled = [(gap - sum(gap) / len(gap)) / self.index_sd for gap in gaps]  # catchability is their mean
            return np.vstack([*scaled, (estimates - prior) / _PRIOR_SD[:, None]])

        estimates, damping = prior, np.full(catches.shape[1], 0.1)
        misfit = residuals(estimates)
        for _ in range(self.iterations):
            by_r, by_k = ((residuals(estimates + _STEP * unit[:, None]) - misfit) / _STEP for unit in np.eye(2))
            rr, kk, rk = sum(by_r**2) * (1 + damping), sum(by_k**2) * (1 + damping), sum(by_r * by_k)
            pull_r, pull_k = sum(by_r * misfit), sum(by_k * misfit)
            step = np.array([kk * pull_r - rk * pull_k, rr * pull_k - rk * pull_r]) / (rr * kk - rk**2)
            trial = estimates - np.clip(step, -0.5, 0.5)
            trial[0] = np.minimum(trial[0], np.log(1.5))  # above this the model oscillates
            trial_misfit = residuals(trial)
            better = sum(trial_misfit**2) < sum(misfit**2)
            estimates, misfit = np.where(better, trial, estimates), np.where(better, trial_misfit, misfit)
            damping = np.where(better, damping / 10, damping * 10)
        return estimates
