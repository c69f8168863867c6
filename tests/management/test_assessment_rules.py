"""The built-in rules that work from an estimate of the stock."""

import json

import numpy as np
import pytest
from toy import NO_NOISE, TWO_STOCKS, run_toy, toy_om, write_model, write_scenario

import mse


class Biomass(mse.Estimate):
    """A stock simple enough to work by hand: the catch is F times the biomass, and the rest grows by a tenth."""

    numbers = None

    def __init__(self, biomass):
        self.biomass = np.array(biomass, dtype=float)

    def point(self, name):
        return {"f_msy": 0.2, "ssb_msy": 400, "ssb0": 1000, "f_spr40": 0.15, "Blim": 100}.get(name, name)

    f_point = ssb_point = point

    def ssb(self, f=0):
        return self.biomass

    def catch(self, f):
        return f * self.biomass

    def f_for(self, catch):
        return catch / self.biomass

    def f_leaving(self, ssb):
        return np.maximum(1 - ssb / (1.1 * self.biomass), 0)

    def after(self, f):
        return Biomass(1.1 * self.biomass * (1 - f))


def test_the_ices_rule_by_hand():
    rule = mse.load_procedure("ices-msy", {"f_target": 0.3, "b_trigger": 200, "b_lim": "Blim"})
    advice = rule.for_stock(Biomass([500, 200, 150, 100, 80]))
    # At 100, an F of 0.15 would leave 93.5, so it is cut to 1/11. At 80, even no catch leaves only 88.
    np.testing.assert_allclose(advice.tac, [150, 60, 33.75, 100 / 11, 0])
    np.testing.assert_allclose(advice.log["ssb_after"][-2:], [100, 88])
    usual = mse.load_procedure("ices-msy").for_stock(Biomass([500])).log
    assert (usual["f_target"], usual["b_trigger"], usual["b_lim"]) == (0.2, 200, 120)


def test_the_forty_ten_rules_catch_falls_in_a_line():
    advice = mse.load_procedure("forty-ten", {"buffer": 0.9}).for_stock(Biomass([800, 400, 250, 100, 0]))
    np.testing.assert_allclose(advice.tac, 0.9 * np.array([120, 60, 30, 0, 0]))


@pytest.mark.parametrize(("name", "point"), [("ices-msy", "f_msy"), ("forty-ten", "f_spr40")])
def test_with_no_error_a_rule_ends_at_its_f(study, name, point):
    one_curve = {"fleets": {"line": {"selectivity": "young"}}}
    rule = {"name": name, "parameters": {"trigger": 0.2} if name == "forty-ten" else {}}
    settings = {"last_year": 2120, "replicates": 1, "reference_points": ["f_spr40"]}
    results = run_toy(study, one_curve, procedures=[rule], future=NO_NOISE | {"assessment_sd": 0}, **settings)
    aim = results["f_msy"] if point == "f_msy" else results["reference_point"].sel(point=point)
    assert results["fishing"].values.ravel()[-1] == pytest.approx(aim.item(), rel=1e-4)


def test_an_overestimate_gives_a_higher_f(study):
    plain, biased = (run_toy(study, rule="ices-msy", future={"assessment_bias": bias}) for bias in (0, 0.3))
    assert (biased["tac"][:, 0] > 1.3 * plain["tac"][:, 0]).all()  # this year's TAC seems to take less of it, too
    assert biased["ssb"][:, -1].mean() < 0.85 * plain["ssb"][:, -1].mean()


@pytest.mark.parametrize("name", ["ices-msy", "forty-ten"])
@pytest.mark.parametrize("changes", [{}, TWO_STOCKS])
def test_real_advice_is_the_first_of_a_projection_with_no_error(study, cli, name, changes):
    results = run_toy(study, changes, rule=name, future=NO_NOISE | {"assessment_sd": 0}, replicates=1)
    in_force = results["history_tac"].item()
    status, output, _ = cli("advise", name, "--model", "toy", "--year", 2020, "--tac", in_force, "--json")
    assert status == 0 and json.loads(output)["tac"] == pytest.approx(results["tac"].values[0, 0])


def test_real_advice_takes_this_years_tac_from_the_stock(study):
    write_model(study)
    small, large = (mse.advise("ices-msy", model="toy", year=2021, tac=tac)["working"]["ssb"] for tac in (0, 60))
    om = toy_om(study)
    assert small > om.history.ssb[-1, 0] > large


def test_real_advice_needs_a_current_model_and_no_indices(study):
    write_model(study, {"indices": None, "data": {"indices": None}, "axes": {"copy": {"a": {}, "b": {}}}})
    first = mse.advise("ices-msy", model="toy", year=2021, tac=45)
    assert "one_of_a_set" in [caution["kind"] for caution in first["cautions"]]
    scenario = write_scenario(study, procedures=[{"name": "ices-msy", "max_tac": 20}])
    chosen = mse.advise("ices-msy", scenario=scenario, year=2021, tac=45, only={"copy": "b"})
    assert (chosen["tac"], chosen["unconstrained"]) == (20, first["tac"])
    assert "one_of_a_set" not in [caution["kind"] for caution in chosen["cautions"]]
    with pytest.raises(mse.InputError, match="ends in 2020.*not 2022"):
        mse.advise("ices-msy", model="toy", year=2022, tac=45)
    with pytest.raises(mse.InputError, match="Give --model"):
        mse.advise("ices-msy", year=2021, tac=45)


def test_real_advice_in_the_models_last_year_takes_the_given_tac(study):
    write_model(study, {"fleets": {"line": {"selectivity": "young"}}})
    as_caught, none, vast = (mse.advise("ices-msy", model="toy", year=2020, tac=tac) for tac in (45, 0, 2000))
    a_year_on = mse.advise("ices-msy", model="toy", year=2021, tac=45)["notes"]
    assert none["tac"] > as_caught["tac"] > vast["tac"]
    assert any("catch of 45 in 2020" in note for note in as_caught["notes"]) and "45 in 2021" in str(a_year_on)
    assert "tac_out_of_reach" in str(vast["cautions"]) and "tac_out_of_reach" not in str(as_caught["cautions"])


@pytest.mark.parametrize(
    ("name", "parameters", "message"),
    [
        ("ices-msy", {"f_target": "ssb_msy"}, "an F is needed"),
        ("ices-msy", {"f_target": 23}, "from 0 to 2.3, not 23"),
        ("ices-msy", {"f_target": True}, "not True"),
        ("ices-msy", {"f_target": [0.2]}, "a point's name, or a number"),
        ("ices-msy", {"b_trigger": "f_msy"}, "a spawning biomass is needed"),
        ("ices-msy", {"b_trigger": 0.5}, "other units"),
        ("ices-msy", {"b_lim": float("nan")}, "from 0 up, not nan"),
        ("forty-ten", {"trigger": 40, "limit": 10}, "are shares"),
        ("forty-ten", {"trigger": 0.1}, "must be the lower"),
        ("forty-ten", {"buffer": 95}, "cannot be 95"),
    ],
)
def test_an_impossible_parameter_is_refused(study, name, parameters, message):
    write_model(study)
    with pytest.raises(mse.MseError, match=message):
        mse.advise(name, model="toy", year=2021, tac=45, parameters=parameters)


def test_a_number_may_replace_a_points_name():
    rule = mse.load_procedure("ices-msy", {"f_target": "f_spr40"}).with_parameters({"f_target": 0.2})
    assert rule.f_target == 0.2 and rule.with_parameters({"f_target": "f01"}).f_target == "f01"
