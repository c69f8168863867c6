"""Every figure of the reports, as a function that returns a matplotlib figure."""

from mse.reporting.assessment_figures import estimates
from mse.reporting.assumption_figures import assumptions
from mse.reporting.check_figures import bounds
from mse.reporting.comparison_figures import by_axis, convergence, frontier, intervals, kobe, trade_off
from mse.reporting.diagnostic_figures import jitter, profile, replay, retrospective
from mse.reporting.fit_figures import (
    composition_fits,
    composition_residuals,
    index_fits,
    index_residuals,
    key_fits,
    regional_fits,
)
from mse.reporting.projection_figures import compare, envelope
from mse.reporting.stock_figures import biomass_by_region, movement, selectivities, stock_recruitment, trajectories
from mse.reporting.yield_figures import discard_fits, yield_curves

__all__ = [
    "assumptions", "biomass_by_region", "bounds", "by_axis", "compare", "composition_fits", "composition_residuals",
    "convergence", "discard_fits", "envelope", "estimates", "frontier", "index_fits", "index_residuals", "intervals",
    "jitter", "key_fits", "kobe", "movement", "profile", "regional_fits", "replay", "retrospective", "selectivities",
    "stock_recruitment", "trade_off", "trajectories", "yield_curves",
]  # fmt: skip
