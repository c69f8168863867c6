"""Real output files, against their own figures. `make validate` also runs each study."""

import os
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import rdata
from studies_of_imports import imported

from mse.analysis.import_proof import largest_differences, prove
from mse.importers.r_binary import read_r_objects
from mse.importers.reading import read_assessments
from mse.importers.sources import read_content
from validation.assessments import cases

SOURCE = Path(os.environ.get("MSE_OUTSIDE_DATA", "")) / "assessments"
pytestmark = pytest.mark.skipif(
    "MSE_OUTSIDE_DATA" not in os.environ, reason="MSE_OUTSIDE_DATA does not name the folder of outside cases"
)
# SAM's survival has errors. So has this VPA's plus group, which it takes from the catch alone.
WITH_PROCESS_ERROR = ("sam/", "flstock/mackerel-2019", "lowestoft/irish-herring")
# These take their reference points from their last year, as we do.
SAME_POINTS = ("asap/", "wham/", "ss3/simple", "ss3/anglerfish", "ss3/two-morphs")


@pytest.mark.parametrize("case", [case for case in cases(SOURCE) if not case.endswith("inputs")])
def test_a_real_assessment(tmp_path, case):
    om, expected = imported(tmp_path, SOURCE / case).om, pd.read_csv(SOURCE / case / "expected.csv")
    assert om.spec.year_list.tolist() == expected["year"].tolist()
    np.testing.assert_allclose(om.history.ssb[:, 0], expected["ssb"], rtol=2e-5)
    np.testing.assert_allclose(om.history.recruits[:, 0], expected["recruitment"], rtol=2e-5)
    (assessment,) = read_assessments([SOURCE / case])
    proof = prove(om, assessment)
    if not assessment.reported.is_catch_observed:
        assert (abs((om.catches + om.discards)[:, 0] - expected["catch"]) > 3e-4 * expected["catch"]).sum() == 0
    if not case.startswith(WITH_PROCESS_ERROR):
        assert largest_differences(proof.comparison)["ssb_replayed"] < (0.02 if "ple4sex" in case else 1e-4)
    if case.startswith(SAME_POINTS):
        assert proof.points["difference"].abs().max() < 1e-3
    assert not any("sees differ" in caution.finding for caution in assessment.cautions)


@pytest.mark.parametrize("case", ["sam/north-sea-cod/fit.RData", "wham/yellowtail-multistock-layout/fit.rds"])
def test_our_reader_agrees_with_the_rdata_package(case):
    def count_same(ours, theirs):
        if isinstance(theirs, dict):
            return sum(count_same(part, theirs[name]) for name, part in ours.items() if name in theirs)
        if not isinstance(ours.data, np.ndarray) or not len(ours.data) or ours.kind:
            return 0
        theirs = theirs if np.ma.isMaskedArray(theirs) else np.asarray(theirs)
        np.testing.assert_array_equal(ours.array, np.ma.filled(theirs.astype(float), np.nan))
        return 1

    with warnings.catch_warnings(action="ignore"):
        theirs = rdata.read_rds(SOURCE / case)
    ((name, ours),) = read_r_objects(read_content(SOURCE / case), SOURCE / case).items()
    assert count_same(ours, theirs if case.endswith("rds") else theirs[name]) > 50
