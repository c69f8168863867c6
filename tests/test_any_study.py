"""What must hold in any study. `make verify` sets MSE_STUDIES to 1,000."""

import os

import pytest
from hypothesis import HealthCheck, given, seed, settings
from studies import check_study, studies

STUDIES = int(os.environ.get("MSE_STUDIES", 20))
PARTS = 4  # which can run at once


@pytest.mark.parametrize("part", range(PARTS))
def test_what_must_hold(part):
    @seed(part)
    @settings(max_examples=-(-STUDIES // PARTS), derandomize=False, suppress_health_check=list(HealthCheck))
    @given(studies())
    def holds(study):
        check_study(study)

    holds()
