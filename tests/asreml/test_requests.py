"""VPREDICT, predict and tabulate."""

import numpy as np
import pandas as pd
import pytest

import reml


def estimates(fit):
    return dict(zip(fit.functions["name"], fit.functions["estimate"], strict=True))


def test_simple_terms_come_before_the_residual_and_structures_after(trial):
    lines = "VPREDICT !DEFINE; F a 1; F b 2; F c 3 * 4 + 9 * 0.5; S d row; H e c b; X f 1 * 2"
    fit = reml.fit(trial.job(f"y ~ mu !r variety row; 0 0 1; variety 1; variety 0 IDV 1; {lines}").config)
    variety, row, residual = fit.components["estimate"]
    c = 4 * variety + 0.5
    expected = {"a": row, "b": residual, "c": c, "d": row**0.5, "e": c / residual, "f": row * residual}
    assert estimates(fit) == pytest.approx(expected)


def test_numbers_that_depend_on_the_version_are_refused(trial):
    with pytest.raises(reml.RemlError, match="line 15: .*Use their names: variety, row"):
        trial.job("y ~ mu !r variety row; VPREDICT !DEFINE; H h 1 3")
    assert trial.job("y ~ mu !r row variety; VPREDICT !DEFINE; H h 1 3").config["functions"] == {
        "h": "row / residual"
    }


def test_blocks_and_a_pin_file(trial):
    trial.write("job.pin", "F total Residual + variety\nR r 7:9\nH h 6 total[3]\n")
    fit = reml.fit(trial.job("y z ~ Trait !r us(Trait).variety; VPREDICT").config)
    genetic, residual = fit.components["estimate"].to_numpy().reshape(2, 3)
    total, found = genetic + residual, estimates(fit)
    assert found["r"] == pytest.approx(total[1] / np.sqrt(total[0] * total[2]))
    assert found["h"] == pytest.approx(genetic[2] / total[2])


def test_xfa_to_a_matrix_in_the_order_of_the_data(trial):
    fit = reml.fit(trial.job("y ~ mu site !r xfa1(site).variety; VPREDICT !DEFINE; V g 2:7; F psi 3").config)
    value = dict(zip(fit.components["parameter"], fit.components["estimate"], strict=True))
    assert estimates(fit)["g_2"] == pytest.approx(value["loading[north, 1]"] * value["loading[east, 1]"])
    assert estimates(fit)["psi"] == pytest.approx(value["specific[east]"])


@pytest.mark.parametrize(
    ("line", "keys"),
    [
        ('site 2 age 10 12:16 treat "3', {"classify": {"site": "east", "age": [10, 12, 14, 16], "treat": 3}}),
        ("variety !AVERAGE site {1 2*2}/5", {"classify": "variety", "average": {"site": [2, 1, 2]}}),
        ("variety !AVE site 1 -1 0", {"classify": "variety", "sum": {"site": {"north": 1, "east": -1}}}),
        ("variety !IGNORE site.var !SED !PLOT", {"classify": "variety", "ignore": "site:variety"}),
        ("variety !ONLYUSE var", {"classify": "variety", "only": "variety"}),
        ("variety !PRESENT site variety", {"classify": "variety", "present": ["site", "variety"]}),
        (
            "site 1 2 treat 3 1 !PARALLEL",
            {"classify": {"site": ["north", "east"], "treat": [3, 1]}, "parallel": True},
        ),
        (
            "mu !PRES site treat !PRWTS {1 0 0 0 0 3; 3*0}/4",
            {"sum": {"site:treat": {"north:1": 0.25, "east:3": 0.75}}},
        ),
    ],
)
def test_predict(trial, line, keys):
    translation = trial.job(f"y ~ mu site treat age !r variety site.variety; predict {line}")
    keys = keys | (
        {"classify": [{k: v} for k, v in keys["classify"].items()]}
        if isinstance(keys.get("classify"), dict)
        else {}
    )
    reml.fit(translation.config, out=trial.folder / "job")
    trial.fit(
        fixed="site + treat + age",
        random="variety + site:variety",
        predict={"p": keys},
        out=trial.folder / "own",
    )
    got, expected = (pd.read_csv(min((trial.folder / name).glob("predict_*"))) for name in ("job", "own"))
    assert np.sort(got["estimate"]) == pytest.approx(np.sort(expected["estimate"]), rel=1e-4)


def test_predict_tells_apart_terms_with_the_same_factors(trial):
    model = "y ~ mu site !r rr1(site).variety diag(site).variety; predict site variety "
    for words, only in [
        ("!ONLYUSE rr1(site).variety", ["site_variety"]),
        ("!EXCEPT rr1(site).variety", ["intercept", "site", "site_variety_2"]),
    ]:
        assert trial.job(model + words).config["predict"]["site_variety"]["only"] == only
    with pytest.raises(reml.RemlError, match="Say which"):
        trial.job(model + "!IGNORE site.variety")


def test_predict_takes_linked_terms_together(trial):
    model = "y ~ mu !r str(id dam us(2).nrm(id)); predict id !ONLYUSE id"
    assert trial.job(model + " dam").config["predict"]["id"]["only"] == ["id"]
    with pytest.raises(reml.RemlError, match="Name them all"):
        trial.job(model)


def test_predictions_pass_by_records_that_have_no_level(trial):
    trial.data.loc[:19, "treat"] = 0
    reml.fit(trial.job("y ~ mu treat; predict treat").config, out=trial.folder / "job")
    means = trial.data.groupby("treat")["y"].mean()[1:]
    assert pd.read_csv(trial.folder / "job/predict_treat.csv")["estimate"].tolist() == pytest.approx(
        means.tolist()
    )


def test_points_and_associations(trial):
    trial.data["site"] = np.where(trial.data["row"] > 3, "low", "high")
    model = "!PVAL age 10 12:16; y ~ mu site row age !r spl(age); predict age site !ASSOC site row !ASAVE row"
    config = trial.job(model).config
    assert config["predict"]["age_site"]["at"] == {"age": [10, 12, 14, 16]}
    reml.fit(config, out=trial.folder / "job")
    assert pd.read_csv(trial.folder / "job/predict_age_site.csv")["estimate"].notna().sum() == 8


def test_tabulate(trial):
    config = trial.job("tabulate y z !STATS ~ site tr; y ~ mu").config
    assert config["tabulate"] == {"site_treat": {"values": ["y", "z"], "by": ["site", "treat"]}}


def test_a_code_that_no_record_has_may_have_a_weight_of_zero(trial):
    trial.data["treat"] = trial.data.treat.replace(3, 4)
    job = trial.job("y ~ mu site treat; predict site !AVERAGE treat 0.5 0.25 0 0.25")
    expected = trial.fit(fixed="site + treat").predict("site", average={"treat": [2, 1, 1]})
    found = reml.fit(job.config).predictions["site"].sort_values("site")
    assert found.estimate.tolist() == pytest.approx(expected.estimate.tolist())
