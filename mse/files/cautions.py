"""Doubts about a result, and the forms in which they travel with it: lines of text, cautions.csv and JSON."""

import json
import logging
import re
from collections import Counter, defaultdict
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

from mse.files.writing import write_csv

log = logging.getLogger("mse")
CAUTIONS_FILE = "cautions.csv"
_FINDINGS_IN_A_LINE = 4

# Each kind, with what it means for the numbers and what to do. The gravest come first.
KINDS = {
    "not_converged": "Its numbers mean little, and it will not be projected. Try other starts, or fix a parameter.",
    "assessment_not_converged": "Its estimates may not be its best, and all that follows rests on them. Refit it.",
    "failed_fits": "Those TACs followed the assessment's `fallback`. To look at such a fit, use `mse extract`.",
    "import_differs": "The model does not follow its assessment there. Read the import's report before you use it.",
    "catch_not_taken": "The stock is too small for its catches. Check the units, M and selectivity, and let ssb0 rise.",
    "discards_missed": "That is beyond their error. Check their units and `discard_sd`, and estimate the retention.",
    "past_cap": "No age may lose over 95% to a year's fishing, so F is too low there. Check selectivity.",
    "target_missed": "The model is not in the state that you asked for. Check the target, the bounds and selectivity.",
    "undetermined": "Its estimate is little more than its start. Add data, a `depletion` or a prior, or fix it.",
    "no_msy": "Its MSY, BMSY and FMSY are missing, and so is every statistic that uses them. Check M and steepness.",
    "fmsy_on_cap": (
        "FMSY is then that cap, and not a peak. Statistics against BMSY or FMSY are only bounds, and are missing if "
        "this is so in half of the set or more. Measure against K instead."
    ),
    "low_bmsy": "Even a collapsed stock is then above BMSY. Check the curve of recruitment, and use another reference.",
    "fmsy_at_crash": "A little more fishing collapses it, so FMSY is no safe target. Use a lower point.",
    "f_of_bycatch": "Its F, and so its F points, then hardly follow the other fleets. Give the stock `mean_f_ages`.",
    "missing_statistic": "It is left blank, since the other replicates would be a biased sample.",
    "replay_differs": "The projection will not act as the assessment did. Check selectivity, weights, M and survival.",
    "on_bound": "The bound sets the value, and the data do not. Try fixed values as the levels of an axis.",
    "unseen_k": "K, MSY and BMSY then rest on the curve's form. Try other curves, and measure against past biomass.",
    "rival_optimum": "The data cannot tell the two apart. Test the procedure on both.",
    "hessian": (
        "The data do not determine these, so their errors and draws rest on their bounds. Fix one, or give it a prior."
    ),
    "doubtful_draws": "They may misstate the uncertainty. Take more `--samples`, or add priors where data are few.",
    "recruitment_shift": "The projection returns to the curve. Test a trial in which it does not, with `recruitment`.",
    "recruitment_error": "Risks will be too low. Estimate `sigma`, or set future.recruitment_sigma.",
    "index_scale": "Its simulated values may not join its real ones. Add data, or check its `catchability`.",
    "index_error": "A rule that follows it may look better or worse than it is. Check the fit, and its `sd`.",
    "assumed_split": "See future.share_years, fleet_shares and stock_share.",
    "assumed_discards": "That is the worst case for the stock. Give the fleet a `discard_mortality`.",
    "assumed": "The assessment's files do not settle this. Edit the model if you know better.",
    "folded": "The model has less detail than its assessment, which matters most if the fishing changes.",
    "left_out": "If that matters, add it to the model or test it in a trial.",
    "stale_data": "Add the newer rows, if there are any.",
    "doubtful_data": "Check the table.",
    "no_future_samples": "A rule that needs them holds its TAC. Give it a series that is still sampled.",
    "sample_misfit": "Simulated samples follow the model, so a rule will see a change that is not real. Mend the fit.",
    "assessment_data": "Unless that is meant, give the two models the same series, tables and settings there.",
    "one_of_a_set": "The others may advise otherwise. Choose the accepted assessment with --only.",
    "tac_out_of_reach": "The forecast then fishes as hard as is allowed. Check --tac and the assessment.",
    "unused_input": "Remove it, or add what it needs.",
    "few_replicates": "Use more replicates.",
}


class Caution(NamedTuple):
    """`om` and `stock` are blank where it is not about one. Findings with the same `subject` are said once."""

    kind: str
    finding: str
    om: str = ""
    stock: str = ""
    subject: str = ""

    @property
    def message(self) -> str:
        return f"{self.finding}. {KINDS[self.kind]}"


def from_findings(findings: Iterable[tuple[str, str]]) -> list[Caution]:
    """From one model's kinds and findings. Another model's that differs only in its figures has the same subject."""
    cautions, counts = [], Counter[str]()
    for kind, finding in findings:
        words = re.sub(r"[-+]?\d[\d.,e+]*", "", finding)
        counts[words] += 1
        cautions.append(Caution(kind, finding, subject=f"{words} {counts[words]}"))
    return cautions


class Group(NamedTuple):
    kind: str
    findings: list[str]
    advice: str


def grouped(cautions: Iterable[Caution]) -> list[Group]:
    """By kind, the gravest first. A finding is said once, however many models have it."""
    by_kind: dict[str, dict[tuple[str, str], list[Caution]]] = defaultdict(lambda: defaultdict(list))
    for caution in cautions:
        by_kind[caution.kind][caution.stock, caution.subject].append(caution)
    kinds = sorted(by_kind, key=list(KINDS).index)
    return [Group(kind, [_said_once(alike) for alike in by_kind[kind].values()], KINDS[kind]) for kind in kinds]


def caution_lines(cautions: Iterable[Caution]) -> list[str]:
    """One line for each kind."""
    lines = []
    for _, findings, advice in grouped(cautions):
        shown, others = findings[:_FINDINGS_IN_A_LINE], len(findings) - _FINDINGS_IN_A_LINE
        if others > 0:
            shown.append(f"and {others} more of this kind")
        lines.append(f"{'; '.join(shown)}. {advice}")
    return lines


def _said_once(alike: list[Caution]) -> str:
    first, others = alike[0], len({caution.om for caution in alike}) - 1
    if not first.om:
        return first.finding
    return f"{first.finding} ({first.om}{f', and likewise {others} more' if others else ''})"


def announce(cautions: Iterable[Caution]) -> None:
    for line in caution_lines(cautions):
        log.warning("Caution: %s", line)


def caution_records(cautions: Iterable[Caution]) -> list[dict[str, str]]:
    """The rows of cautions.csv."""
    return [{"om": one.om, "stock": one.stock, "kind": one.kind, "message": one.message} for one in cautions]


def write_cautions(folder: Path, cautions: Iterable[Caution]) -> None:
    import pandas as pd

    table = pd.DataFrame(caution_records(cautions), columns=["om", "stock", "kind", "message"])
    write_csv(folder / CAUTIONS_FILE, table)


def cautions_as_json(cautions: Iterable[Caution]) -> str:
    return json.dumps([caution._asdict() | {"message": caution.message} for caution in cautions])


def cautions_in(attributes: dict[Any, Any]) -> list[Caution]:
    """Those of stored results. Results from before there were cautions have none."""
    stored = json.loads(attributes.get("cautions", "[]"))
    return [Caution(*(entry[field] for field in Caution._fields)) for entry in stored]
