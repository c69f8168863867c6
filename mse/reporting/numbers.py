"""Numbers as a reader wants them, in a page or in the terminal."""

import math

import numpy as np

IN_PER_CENT = ("fraction", "probability", "share of years")  # the units of statistics that are shown so


def number(value: object, digits: int = 3) -> str:
    """At least `digits` significant figures, without an exponent in the usual range. Anything else as it is."""
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if not isinstance(value, float | np.floating):
        return str(value)
    value = float(value)
    if not math.isfinite(value) or value == 0:
        return "" if math.isnan(value) else f"{value + 0:g}"
    if not 1e-4 <= abs(value) < 1e12:
        return f"{value:.{digits - 1}e}"
    return f"{value:,.{max(digits - 1 - math.floor(math.log10(abs(value))), 0)}f}"


def statistic_value(value: float, units: str) -> str:
    if math.isnan(value):
        return "missing"
    if units == "year":
        return "never" if math.isinf(value) else f"{value:.0f}"
    if units in IN_PER_CENT:
        return f"{100 * value + 0:.1f}%"
    return f"{value:.2f}" if units == "ratio" else number(float(value), 4)
