"""Terms that are expressions of columns, against the same model with the columns worked out beforehand."""

import numpy as np
import pandas as pd
import pytest

import reml


def simulate():
    rng = np.random.default_rng(3)
    data = pd.DataFrame({"line": rng.choice(list("abcdefgh"), 120), "site": rng.choice(list("NSE"), 120)})
    data["x"] = rng.uniform(1, 9, 120).round(1)
    data["y"] = rng.normal(size=120) + data.line.map(ord) / 2 + abs(data.x - 5)
    return data.assign(stage=np.floor(data.x / 3))


DATA = simulate()


def fit(fixed, data=DATA):
    return reml.fit(data=data, response="y", fixed=fixed, random="line")


def assert_same(ours, expected):
    assert ours[["estimate", "se"]].to_numpy() == pytest.approx(expected[["estimate", "se"]].to_numpy())


@pytest.mark.parametrize(
    ("term", "function"),
    [
        ("abs(x - mean(x))", lambda x: abs(x - DATA.x.mean())),
        ("lin((x - mean(x))^2 / sd(x))", lambda x: (x - DATA.x.mean()) ** 2 / DATA.x.std()),
        ("sqrt(x / max( x ))", lambda x: np.sqrt(x / DATA.x.max())),
        ("lin(max(x, -mean(min(x) - x)))", lambda x: np.maximum(x, DATA.x.mean() - DATA.x.min())),
    ],
)
def test_a_summary_keeps_its_value_from_the_fit(term, function):
    ours, plain = fit(f"site + {term}"), fit("site + z", DATA.assign(z=function(DATA.x)))
    points = np.array([2.0, 4.5, 8.5])
    assert_same(ours.predict("x", at={"x": points}), plain.predict("z", at={"z": function(points)}))
    assert_same(ours.predict("site"), plain.predict("site", at={"z": function(DATA.x.mean())}))


def test_the_classes_of_an_expression_have_equal_weights():
    assert_same(fit("site + fac(floor(x / 3))").predict("site"), fit("site + fac(stage)").predict("site"))
    data = DATA.query("not (site == 'N' and stage == 1)")
    assert_same(
        fit("site * fac(floor(x / 3))", data).predict("site", present=["site", "x"]),
        fit("site * fac(stage)", data).predict("site", present=["site", "stage"]),
    )


def test_values_and_weights_that_are_given_come_before_classes():
    ours, plain = fit("site + fac(floor(x / 3))"), fit("site + fac(stage)")
    assert_same(
        ours.predict("site", average={"x": "observed"}), plain.predict("site", average={"stage": "observed"})
    )
    assert_same(
        ours.predict("site", at={"x": [1, 2, 7]}), plain.predict("site", average={"stage": {0: 2, 2: 1}})
    )


def test_a_value_cannot_be_weighted_twice():
    with pytest.raises(reml.ConfigError, match="one level twice"):
        fit("site + fac(stage)").predict("site", sum={"stage": {"1": 1, "1.0": 2}})


def test_a_response_is_undone_after_its_link():
    keys = {"data": DATA, "fixed": "site", "family": {"name": "gamma", "link": "log"}}
    ours = reml.fit(response="y / 10", **keys).predict("site", back_transform=True)
    expected, columns = reml.fit(response="y", **keys).predict("site"), ["response_estimate", "response_se"]
    assert ours[columns].to_numpy() == pytest.approx(expected[columns].to_numpy(), rel=1e-5)
    binary = reml.fit(data=DATA, response="x > 5", family="binomial").predict(back_transform=True)
    assert binary.response_estimate.item() == pytest.approx((DATA.x > 5).mean())


def test_the_wrong_root_of_a_square_is_not_given():
    with pytest.raises(reml.ConfigError, match="power of negative numbers"):
        reml.fit(data=DATA, response="(x - 20)^2").predict(back_transform=True)
    mean = reml.fit(data=DATA, response="(20 - x)^2").predict(back_transform=True).response_estimate.item()
    assert mean == pytest.approx(20 - np.sqrt(np.mean((20 - DATA.x) ** 2)))
