"""Wald tests of the fixed terms: incremental, conditional, and the user's own."""

from collections.abc import Sequence

import numpy as np

from reml._core.arrays import Floats, Ints
from reml.errors import ConfigError, at_key, examples
from reml.inference.blocks import Row
from reml.inference.estimates import Fitted
from reml.inference.hypotheses import FTest, Hypotheses, needed_equations
from reml.inference.marginality import INTERCEPT, Terms, TermSpace, model_size, named, sources, to_absorb
from reml.model.build import Model
from reml.notes import Notes
from reml.spec.inference import WaldOptions

Question = tuple[Terms, Terms]  # the terms to test, and those to adjust for
Pair = tuple[Question, Question]  # a term's incremental test, and its conditional one
# Degrees of freedom take parameters x equations x columns steps. So many steps are affordable, or so many
# columns, which cost about as much as five iterations.
MAX_STEPS, ALWAYS_AFFORDABLE = 500_000_000, 600


def wald_equations(model: Model, options: WaldOptions) -> Ints:
    """The equations whose columns of C^-1 the tests need. This also checks the user's own, before the fit."""
    if not options.enabled:
        return np.zeros(0, dtype=int)
    return needed_equations(model, _plan(model, options)[0])


def wald_results(fitted: Fitted, options: WaldOptions, notes: Notes) -> Row:
    """The entries of results.json."""
    if not options.enabled:
        return {"wald": []}
    if fitted.model.problem.working:
        notes.remark("The Wald tests are on the working response of the last round, and so are approximate.")
    space, own = _plan(fitted.model, options)
    try:
        effects = Hypotheses(fitted, space)
    except np.linalg.LinAlgError:
        notes.warn("There are no Wald tests: the covariance of the fixed effects is singular to rounding.")
        return {"wald": []}
    pairs = _table_questions(space, notes)
    with_df = [conditional for _, conditional in pairs.values()] + list(own.values())
    incremental = [question for question, _ in pairs.values()]
    if options.adjusted:  # the scale of an adjusted F comes with its degrees of freedom
        with_df += incremental
    answers = _answers(effects, with_df, options, notes)
    answers |= {q: effects.plain_test(effects.contrasts(*q)) for q in incremental if q not in answers}
    results: Row = {"wald": _table(space, pairs, answers)}
    if own:
        results["wald_tests"] = [{"name": name, **_own_row(space, q, answers[q])} for name, q in own.items()]
    if options.adjusted:
        results["adjusted_covariance"] = _adjusted_covariance(effects)
    return results


def wald_test(
    fitted: Fitted,
    terms: str | Sequence[str],
    given: str | Sequence[str] | None = None,
    adjusted: bool = False,
) -> Row:
    """One joint test of `terms`, adjusted for `given`: by default, for all the others."""
    texts = [(own,) if isinstance(own, str) else tuple(map(str, own or ())) for own in (terms, given)]
    question = _question(fitted.model, texts[0], None if given is None else texts[1])
    space = TermSpace(fitted.model, to_absorb(fitted.model, None, _not_given(fitted.model, [question])))
    _check(space, question)
    effects = Hypotheses(fitted, space)
    return _own_row(space, question, effects.tests([effects.contrasts(*question)], adjusted)[0])


def _plan(model: Model, options: WaldOptions) -> tuple[TermSpace, dict[str, Question]]:
    own = {}
    for name, test in options.tests.items():
        with at_key("options", "wald", "tests", name):
            own[name] = _question(model, test.terms, test.given)
    space = TermSpace(model, to_absorb(model, options.absorb_above, _not_given(model, list(own.values()))))
    for name, question in own.items():
        with at_key("options", "wald", "tests", name):
            _check(space, question)
    return space, own


def _question(model: Model, terms: Sequence[str], given: Sequence[str] | None) -> Question:
    tested, known = named(model, terms)[0], sources(model)
    if not tested:
        raise ConfigError("Name at least one fixed term to test.")
    if given is None:
        return tested, frozenset(range(len(known))) - tested
    others, no_intercept = named(model, given)
    if both := tested & others:
        raise ConfigError(f"'{known[min(both)].name}' is both tested and given. Remove it from one of them.")
    implied = {i for i, own in enumerate(known) if own.name == INTERCEPT and not no_intercept}
    return tested, (others | implied) - tested


def _not_given(model: Model, questions: Sequence[Question]) -> Terms:
    """Absorbing a term adjusts for it, so these must not be absorbed."""
    every = frozenset(range(len(sources(model))))
    return frozenset().union(*(every - given for _, given in questions))


def _check(space: TermSpace, question: Question) -> None:
    if not space.df(*question):
        tested, given = (examples(_names(space, own)) for own in question)
        raise ConfigError(
            f"Nothing is left of {tested} to test after {given or 'aliasing'}. "
            "List in `given` only terms that do not contain it."
        )


def _names(space: TermSpace, terms: Terms) -> list[str]:
    return [space.sources[place].name for place in sorted(terms)]


def _table_questions(space: TermSpace, notes: Notes) -> dict[int, Pair]:
    """For each term that has a test."""
    pairs, contained = {}, []
    for place, source in enumerate(space.sources):
        term, earlier = frozenset([place]), frozenset(range(place))
        if space.df(term, earlier):
            given, hiding = space.conditioning(place)
            pairs[place] = (term, earlier - space.absorbed), (term, given - space.absorbed)
            if hiding and source.name != INTERCEPT:
                notes.remark(
                    f"The conditional test of '{source.name}' is not adjusted for "
                    f"{examples(_names(space, hiding))}, whose effects include some or all of its own."
                )
        elif source.df and place not in space.absorbed:
            contained.append(source.name)
    if space.absorbed:
        lost = f"That leaves nothing to test of {examples(contained)}. " if contained else ""
        notes.remark(
            f"Absorbed for its size, and not tested: {examples(_names(space, space.absorbed))}. Every Wald "
            "test is adjusted for it, the incremental tests of terms written before it too. "
            f"{lost}To test it, raise `absorb_above` under `options.wald`."
        )
    return pairs


def _answers(
    effects: Hypotheses, questions: Sequence[Question], options: WaldOptions, notes: Notes
) -> dict[Question, FTest]:
    contrasts = {question: effects.contrasts(*question) for question in dict.fromkeys(questions)}
    if options.den_df is False or not effects.fitted.sampling_covariance.any():
        notes.remark("The Wald tests take the variance parameters as known, so p is from chi-squared.")
        return {question: effects.plain_test(own, np.inf) for question, own in contrasts.items()}
    chosen = list(contrasts) if options.den_df or options.adjusted else _affordable(effects.fitted, contrasts)
    answers = dict(zip(chosen, effects.tests([contrasts[q] for q in chosen], options.adjusted), strict=True))
    if left := [question for question in contrasts if question not in answers]:
        names = examples(" + ".join(_names(effects.space, terms)) for terms, _ in left)
        notes.remark(
            f"Denominator degrees of freedom would take long for {names}, so there is no p. "
            "To have them, set `den_df: true` under `options.wald`."
        )
    return answers | {question: effects.plain_test(contrasts[question]) for question in left}


def _affordable(fitted: Fitted, contrasts: dict[Question, Floats]) -> list[Question]:
    """The smallest tests first. Beyond 100 columns, the products cost more than the slopes."""
    budget = max(MAX_STEPS / (len(fitted.theta) * model_size(fitted.model)), ALWAYS_AFFORDABLE)
    ordered = sorted(contrasts, key=lambda question: contrasts[question].shape[1])
    sizes = np.array([contrasts[question].shape[1] for question in ordered])
    return ordered[: np.count_nonzero(np.cumsum(sizes * (1 + sizes / 100)) <= budget)]


def _table(space: TermSpace, pairs: dict[int, Pair], answers: dict[Question, FTest]) -> list[Row]:
    rows = []
    for place, source in enumerate(space.sources):
        row = {"term": source.name, "num_df": source.df} | dict.fromkeys(["den_df", "f_inc", "f_con", "p"])
        if place in pairs:
            incremental, conditional = (answers[question] for question in pairs[place])
            row |= _degrees(conditional)
            row |= {"f_inc": incremental.f, "f_con": conditional.f, "p": conditional.p}
        rows.append(row)
    return rows


def _degrees(test: FTest) -> Row:
    return {"num_df": test.num_df, "den_df": None if test.den_df == np.inf else test.den_df}


def _own_row(space: TermSpace, question: Question, test: FTest) -> Row:
    terms, given = (_names(space, own) for own in question)
    return {"terms": terms, "given": given, **_degrees(test), "f": test.f, "p": test.p}


def _adjusted_covariance(effects: Hypotheses) -> Row:
    """Of the fixed terms' effects that are neither aliased nor absorbed."""
    space = effects.space
    labels: dict[int, str] = {}
    for place, source in enumerate(space.sources):
        if source.term and place not in space.absorbed:
            component = source.term.component
            texts = (
                [f"{source.name}[{text}]" for text in component.texts()]
                if component.parts()
                else [source.name]
            )
            labels |= dict(enumerate(texts, source.span.start))
    rows = effects.to_user[np.isin(space.columns, list(labels))]
    return {
        "labels": [labels[column] for column in space.columns if column in labels],
        "matrix": rows @ effects.adjusted_covariance @ rows.T,
    }
