"""Cross-validation, against single fits and against BLUP from V itself."""

import numpy as np
import pandas as pd
import pytest

import reml
from reml.batch import fit_many


def folds_of(batch):
    return batch.held_out.set_index("level").fold.sort_index()


def test_folds_equal_fits_without_their_animals(project):
    out, data = project.folder / "out", project.data
    batch = fit_many(project.keys, batch={"folds": 3}, out=out, jobs=1)
    assert sorted(batch.held_out.level) == sorted(map(str, data.id))
    whole = reml.fit(project.keys).solutions.set_index(["term", "level"]).estimate
    adjusted = (data.y - whole["intercept"].item() - data.sex.map(whole["sex"])).set_axis(data.id.astype(str))
    table = pd.read_csv(out / "validation.csv").set_index("fold")
    for fold, own in batch.held_out.groupby("fold"):
        single = reml.fit(project.keys, data=data[~data.id.astype(str).isin(own.level)])
        predicted = single.solutions.query("term == 'animal'").set_index("level").estimate[own.level]
        assert own.predicted.tolist() == pytest.approx(predicted.tolist(), abs=1e-6)
        y = adjusted[own.level]
        expected = [40, y.corr(predicted), (predicted - y).mean(), np.polyfit(predicted, y, 1)[0]]
        assert table.loc[fold].tolist()[1:] == pytest.approx(expected, abs=1e-5)
    assert table.predictive_ability["mean"] == pytest.approx(table.predictive_ability[:3].mean())


def test_predictions_come_through_the_relatives(project):
    held = {"random": {"animal": {"term": "nrm(id)", "start": 2, "hold": True}}, "fixed": "1"}
    residual = {"term": "units", "start": 1, "hold": True}
    batch = fit_many(project.keys | held, residual=residual, batch={"folds": 4}, jobs=1)
    own = batch.held_out.query("fold == '2'")
    hidden = own.level.astype(int).to_numpy()
    training = project.data[~project.data.id.isin(hidden)]
    g, rows, y = 2 * project.herd.a, training.id.to_numpy() - 1, training.y.to_numpy()
    inverse = np.linalg.inv(g[np.ix_(rows, rows)] + np.eye(len(rows)))
    expected = g[np.ix_(hidden - 1, rows)] @ inverse @ (y - (inverse @ y).sum() / inverse.sum())
    assert own.predicted.to_numpy() == pytest.approx(expected, abs=1e-9)


def test_no_record_of_a_held_out_animal_leaks(project):
    """Neither a repeated record, nor another trait."""
    data = pd.concat([project.data, project.data.assign(a=project.data.a + project.data.x, b=project.data.y)])
    keys = {
        "response": ["a", "b"],
        "fixed": "trait:sex",
        "random": "us(trait):nrm(id)",
        "batch": {"folds": 2},
    }
    before = fit_many(project.keys | keys, data=data, jobs=1).held_out
    first = data.id.astype(str).isin(before.level[before.fold == "1"])
    changed = data.assign(a=data.a + first * data.w, b=data.b - first * data.w)
    after = fit_many(project.keys | keys, data=changed, jobs=1).held_out
    assert set(before.trait) == {"a", "b"} and not before.duplicated(["level", "trait"]).any()
    assert after.predicted[after.fold == "1"].tolist() == before.predicted[before.fold == "1"].tolist()
    assert not np.allclose(after.predicted[after.fold == "2"], before.predicted[before.fold == "2"])


def test_the_seed_alone_decides_the_folds(project):
    def folds(seed, data):
        return folds_of(
            fit_many(project.keys, data=data, batch={"folds": {"count": 2, "seed": seed}}, jobs=1)
        )

    assert folds(5, project.data).equals(folds(5, project.data[::-1]))
    assert not folds(5, project.data).equals(folds(6, project.data))


def test_maternal_effects_need_by_and_are_not_part_of_the_prediction(project):
    keys = project.keys | {"random": {"maternal": "nrm(dam)", "animal": "nrm(id)"}}
    with pytest.raises(reml.ConfigError, match="batch.folds: .*`by`: it could be dam or id"):
        fit_many(keys, batch={"folds": 2})
    batch = fit_many(keys, batch={"folds": {"count": 2, "by": "id"}}, jobs=1)
    own = batch.held_out.query("fold == '1'")
    values = batch["fold-1"].solutions.query("term == 'animal'").set_index("level").estimate
    assert own.predicted.tolist() == pytest.approx(values[own.level].tolist())


def test_folds_that_did_not_converge_are_not_judged(project):
    batch = fit_many(project.keys, batch={"folds": 2, "values": {"options.max_iterations": [1, 50]}}, jobs=1)
    assert batch.validation["options.max_iterations"].tolist() == ["50"] * 3
    assert batch.validation.fold.tolist() == ["1", "2", "mean"]


def test_a_fold_with_no_genetic_variance_has_no_slope(project):
    batch = fit_many(project.keys, random="nrm(sire)", fixed="1", batch={"folds": 2}, jobs=1)
    (fold,) = batch.components.query("term == 'nrm(sire)' and estimate == 0").fold
    assert batch.validation.set_index("fold").slope[[fold, "mean"]].isna().all()


@pytest.mark.parametrize("term", ["diag(site):nrm(id)", "at(site):nrm(id)"])
def test_a_site_that_a_fold_has_not_seen_is_warned_of(project, term):
    data = project.data.assign(site=np.where(project.data.id % 2, "east", "west"))
    data.loc[data.id == 60, "site"] = "lone"
    keys = {"data": data, "random": {"animal": term}, "batch": {"folds": 3}}
    batch = fit_many(project.keys | keys, jobs=1)
    lone = batch.held_out.set_index("level").loc["60"]
    assert lone.predicted == 0
    warned = [name for name in batch if any("without site lone" in own for own in batch[name].warnings)]
    assert warned == [f"fold-{lone.fold}"]


def test_held_out_records_are_centred_as_the_fold_s_own_were(project):
    random = {"slope": {"term": "lin(x - mean(x)):nrm(id)", "start": 1, "hold": True}}
    batch = fit_many(project.keys, random=random, batch={"folds": 2}, jobs=1)
    own = batch.held_out.query("fold == '1'")
    x = project.data.x.set_axis(project.data.id.astype(str))
    slopes = batch["fold-1"].solutions.query("term == 'slope'").set_index("level").estimate
    expected = slopes[own.level] * (x[own.level] - x.drop(own.level).mean())
    assert own.predicted.tolist() == pytest.approx(expected.tolist())
