"""What the fits of SAM and WHAM share, since both are made with TMB."""

import numpy as np

from mse.importers.assessment import LARGE_GRADIENT, Assessment
from mse.importers.r_values import RValue


def say_if_not_converged(
    assessment: Assessment, optimiser: RValue | None, gradient: RValue | None, *, has_hessian: bool
) -> None:
    faults = []
    if optimiser is None:
        faults.append("it was never fitted")
    elif code := optimiser.number_or("convergence", 0):
        faults.append(f"its optimiser stopped with code {code:g}")
    if gradient and not np.abs(gradient.array).max() <= LARGE_GRADIENT:
        faults.append(f"its largest gradient is {np.abs(gradient.array).max():.3g}")
    if not has_hessian:
        faults.append("it has no sound Hessian")
    if faults:
        assessment.caution("assessment_not_converged", f"the assessment did not converge: {', and '.join(faults)}")
