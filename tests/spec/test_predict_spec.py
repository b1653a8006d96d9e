import pytest
from pydantic import TypeAdapter, ValidationError

from reml.spec.predict import Predictions, PredictSpec
from reml.spec.written import as_written


@pytest.mark.parametrize("text", ["a:b c", "a * b c", "a, `b c`", ["a", "b c"], {"classify": "a + b c"}])
def test_ways_to_classify(text):
    assert PredictSpec.model_validate(text).classify == ("a", "b c")


def test_a_spec_can_be_written_and_read_back():
    spec = PredictSpec(
        classify=["a", {"x": {"from": 0, "to": 0.3, "by": 0.1}}],
        at={"z": {"from": 1, "to": 2, "count": 3}},
        average=["b", {"c": {1: "2.5"}, "d": "observed"}],
        present=[["a", "b"], "c:d"],
    )
    assert spec.at == {"x": ("0", "0.1", "0.2", "0.3"), "z": ("1", "1.5", "2")}
    assert spec.average == {"b": None, "c": {"1": 2.5}, "d": "observed"}
    assert spec.present == (("a", "b"), ("c", "d"))
    assert PredictSpec.model_validate(as_written(spec, str)) == spec


@pytest.mark.parametrize("count", [1, 2.5, -3])
def test_a_range_has_a_whole_count_of_values(count):
    with pytest.raises(ValidationError, match="whole number from 2"):
        PredictSpec(at={"x": {"from": 0, "to": 4, "count": count}})


def test_a_weight_that_is_none_is_not_passed_over():
    with pytest.raises(ValidationError, match="not a number"):
        PredictSpec(average={"a": [1, None, 2]})


def test_a_switch_may_have_capitals():
    spec = PredictSpec(classify="a:b", parallel="TRUE", back_transform="False")
    assert (spec.parallel, spec.back_transform) == (("a", "b"), False)


def test_tables_are_named_after_their_columns():
    assert list(TypeAdapter(Predictions).validate_python(["a", "a:b"])) == ["a", "a_b"]


@pytest.mark.parametrize("tables", [{"../a": "a"}, {"a": "a", "A": "a"}, {"a": {"sed": True}, "a_sed": "a"}])
def test_names_must_give_files_of_their_own(tables):
    with pytest.raises(ValidationError, match="file's name|Two tables"):
        TypeAdapter(Predictions).validate_python(tables)
