"""Each fleet's catch and discards, as a procedure is told them."""

from dataclasses import dataclass

import numpy as np
import pytest
from toy import TWO_STOCKS, run_toy, write_model

import mse

DETAILS = {"store": ["tac", "ssb", "catch", "discards", "fleet_catch"]}
DISCARDING = {
    "data": {"discards": "discards.csv"},
    "fleets": {"trawl": {"retention": 0.8, "discard_mortality": 0.5, "discard_sd": 0.25}},
}


@dataclass(frozen=True)
class Clerk(mse.Procedure):
    read: object = None
    asks_for = ("fleet_catches",)

    def advise(self, data):
        return mse.Advice(45, seen=self.read(data).recent_mean(1), latest=self.read(data).latest)


def told(results):
    """[replicate, year], for the years of the projection that were seen."""
    assert (results["log"].sel(entry="latest")[0] == results["year"] - 2).all()
    return results["log"].sel(entry="seen").values[:, 2:]


def test_an_exact_catch_is_the_true_one(tmp_path):
    results = run_toy(tmp_path, rule=Clerk(lambda data: data.fleet_catch("Line")), replicates=3, **DETAILS)
    assert told(results) == pytest.approx(results["fleet_catch"].sel(fleet="line").values[:, :-2], rel=1e-9)
    assert results["log"].sel(entry="seen").values[0, :2].tolist() == [11.25, 11.25]


@pytest.mark.parametrize(("in_model", "future", "sd"), [(0.2, {}, 0.2), (0.2, {"recorded_catch_sd": 0.05}, 0.05)])
def test_the_error_is_the_fleets_or_the_scenarios_and_moves_no_other_number(tmp_path, in_model, future, sd):
    write_model(tmp_path, {"fleets": {"line": {"catch_sd": in_model}}})
    settings = {"replicates": 500, "logged_replicates": 500, "future": future} | DETAILS
    results = run_toy(tmp_path, rule=Clerk(lambda data: data.fleet_catch("line")), **settings)
    errors = np.log(told(results) / results["fleet_catch"].sel(fleet="line").values[:, :-2])
    assert errors.std() == pytest.approx(sd, rel=0.04) and abs(errors.mean()) < 0.05 * sd
    unasked = run_toy(tmp_path, rule=mse.load_procedure("constant-catch"), **settings)
    assert unasked["ssb"].values == pytest.approx(results["ssb"].values, rel=1e-12)


def test_discards_count_the_live_too_and_have_their_own_error(tmp_path):
    (write_model(tmp_path, DISCARDING) / "discards.csv").write_text("year,fleet,discards\n2019,trawl,8\n2020,trawl,9\n")
    rule = Clerk(lambda data: data.discards("trawl"))
    results = run_toy(tmp_path, rule=rule, replicates=500, logged_replicates=500, **DETAILS)
    errors = np.log(told(results) / (2 * results["discards"].isel(stock=0).values[:, :-2]))
    assert errors.std() == pytest.approx(0.25, rel=0.04) and abs(errors.mean()) < 0.015


def test_real_advice_reads_the_table(tmp_path):
    model = write_model(tmp_path, TWO_STOCKS)
    advice = mse.advise(Clerk(lambda data: data.fleet_catch("line", "ling")), model=model, year=2020, tac=60)
    assert advice["working"]["seen"] == 5.625
    for read, message in (
        (lambda data: data.fleet_catch("line"), "name one of cod, ling"),
        (lambda data: data.discards("line", "cod"), "no record of discards by 'line' of cod. There are: none"),
    ):
        with pytest.raises(mse.ProcedureError, match=message):
            mse.advise(Clerk(read), model=model, year=2020, tac=60)
