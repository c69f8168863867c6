from toy import write_model, write_rule, write_scenario

import mse


def test_a_tilde_is_the_home_folder_wherever_a_path_is_given(study, monkeypatch, cli):
    home = study / "home"
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(home))
    model = write_model(home, {"data": {"catches": "~/catches.csv"}})
    (model / "catches.csv").rename(home / "catches.csv")
    write_rule(home, "return mse.Advice(data.tac)")
    (home / "mine.py").write_text("def last(run):\n    return run.tac[-1]\n")
    statistics = {"last": {"function": "~/mine.py:last"}}
    write_scenario(home, models="~/operating_models/toy", procedures=["~/rule.py"], statistics=statistics)
    scenario, indices = "~/scenarios/trial-run.toml", "~/operating_models/toy/indices.csv"

    assert cli("run", scenario, "--out", "~/run", "--no-report")[0] == 0
    assert mse.report("~/run", "~/page.html") == home / "page.html"
    mse.check("~/run", indices, "~/check")
    mse.tune(scenario, {"tac": (10, 50)}, "~/tuned", targets={"mean_tac": 20}, procedure="constant-catch")
    assert mse.advise("~/rule.py", year=2020, tac=45, indices=indices, catches="~/catches.csv")["tac"] == 45
    mse.init("~/study")
    mse.index.example("~/raw", "hake", drags=1000)
    mse.index.survey("~/raw/tows.csv", "hake", "~/survey.csv")

    made = ("run/results.nc", "page.html", "check/bounds.csv", "tuned/tuned.toml", "study/README.md", "survey.csv")
    assert all((home / name).exists() for name in made) and list(study.iterdir()) == [home]
