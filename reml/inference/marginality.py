"""The fixed terms as subspaces: which are tested, what each adds to others, and which contain it.

Everything here comes from X alone. A hypothesis is a combination of the tested coefficients: those of the
user's columns that are neither aliased nor absorbed.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse

from reml._core.arrays import Bools, Floats, Ints
from reml.errors import ConfigError, nearest
from reml.model.aliasing import FixedBasis
from reml.model.build import Model
from reml.model.fixed import FixedTerm
from reml.model.terms import expand
from reml.spec.formula import Name, parse_formula

INTERCEPT = "intercept"
NEGLIGIBLE = 1e-9  # beside the largest part of a dependency between columns of unit length
# By default at most so many columns are tested, and fewer where columns x equations would pass MAX_NUMBERS.
MAX_COLUMNS, MAX_NUMBERS, ALWAYS_TESTED = 1000, 20_000_000, 10

Terms = frozenset[int]


@dataclass(frozen=True)
class Source:
    """A fixed term, or the genetic groups of a random term."""

    name: str
    span: slice  # among the columns of X
    df: int  # after the terms written before it
    term: FixedTerm | None


def sources(model: Model) -> list[Source]:
    kept = ~model.fixed.basis.aliased
    found = [Source(own.name, own.span, int(kept[own.span].sum()), own) for own in model.fixed.terms]
    for own in model.groups:
        start = found[-1].span.stop if found else 0
        span = slice(start, start + own.own_values().shape[1])
        found.append(Source(f"{own.term.name} groups", span, int(kept[span].sum()), None))
    return found


def named(model: Model, texts: Sequence[str]) -> tuple[Terms, bool]:
    """The sources that these names or formulas stand for, and whether any of them says `0 +`."""
    known = sources(model)
    places: dict[object, int] = {own.term.term.identity: i for i, own in enumerate(known) if own.term}
    places |= {own.name: i for i, own in enumerate(known)}
    found, no_intercept = set(), False
    for text in texts:
        if text in places:
            found.add(places[text])
            continue
        formula = parse_formula(text)
        no_intercept |= formula.no_intercept
        for single in (single for term in formula.terms for single, _ in expand(term, model.frame)):
            place = places.get(single.identity, places.get(single.text))
            if place is None:
                hint = nearest(single.text, [own.name for own in known])
                raise ConfigError(f"'{single.text}' is not a fixed term of the model. {hint}")
            found.add(place)
    return frozenset(found), no_intercept


def model_size(model: Model) -> int:
    """About the length of a column of C^-1, or of the data if that is longer."""
    return max(len(model.frame), model.fixed.rank + sum(term.product.width for term in model.random))


def to_absorb(model: Model, limit: int | None, wanted: Terms) -> Terms:
    """The terms above the limit. Without one, the largest until the rest are affordable."""
    df = [own.df for own in sources(model)]
    candidates = sorted(set(range(len(df))) - wanted, key=lambda i: -df[i])
    if limit is not None:
        return frozenset(i for i in candidates if df[i] > limit)
    excess, absorbed = sum(df) - min(MAX_COLUMNS, MAX_NUMBERS // model_size(model)), set()
    for i in candidates:
        if excess > 0 and df[i] > ALWAYS_TESTED:
            absorbed.add(i)
            excess -= df[i]
    return frozenset(absorbed)


def is_marginal(low: Source, high: Source) -> bool:
    """Whether `high` is written as `low` crossed with something more. at(f, a) and pol(f, 2) count as f."""
    if not low.term or not high.term or low.name == INTERCEPT:
        return False
    few, many = (
        list(zip(own.term.parts, own.component.components, strict=True)) for own in (low.term, high.term)
    )
    return len(few) < len(many) and all(
        any(a == b or (x.columns == y.columns and Name in (type(a), type(b))) for b, y in many)
        for a, x in few
    )


class TermSpace:
    """Sets of terms are sets of places in `sources`. The absorbed terms are part of every set."""

    def __init__(self, model: Model, absorbed: Terms) -> None:
        self.sources, self.absorbed, basis = sources(model), absorbed, model.fixed.basis
        sizes = [own.span.stop - own.span.start for own in self.sources]
        owner = np.repeat(np.arange(len(sizes)), sizes)
        self.columns: Ints = np.flatnonzero(~basis.aliased & ~np.isin(owner, list(absorbed)))
        self._owner, self._aliased_owner = owner[self.columns], owner[basis.aliased]
        x = model.fixed.design
        lengths = np.sqrt(np.bincount(x.indices, x.data**2, x.shape[1]))
        self._lengths = lengths[self.columns]
        self._dependencies = _scaled(_by_kept_columns(basis), lengths)[self.columns]
        self._ranks: dict[Terms, int] = {}

    def _outside(self, terms: Collection[int]) -> tuple[Bools, Ints, Floats]:
        """The other terms' coefficients; and those that these terms' aliased columns use, with weights."""
        inside = [*terms, *self.absorbed]
        outside = ~np.isin(self._owner, inside)
        block = self._dependencies[outside][:, np.isin(self._aliased_owner, inside)]
        rows = np.flatnonzero(np.diff(block.indptr))
        return outside, np.flatnonzero(outside)[rows], block[rows][:, np.unique(block.indices)].toarray()

    def rank(self, terms: Collection[int]) -> int:
        if (key := frozenset(terms)) not in self._ranks:
            outside, _, weights = self._outside(terms)
            borrowed = np.linalg.matrix_rank(weights, NEGLIGIBLE) if weights.size else 0
            self._ranks[key] = int(np.sum(~outside) + borrowed)
        return self._ranks[key]

    def df(self, terms: Terms, given: Terms) -> int:
        return self.rank(terms | given) - self.rank(given)

    def hypothesis(self, terms: Terms) -> Floats:
        """Columns a, with a'b = 0 just when these terms alone give the fitted values."""
        outside, used, weights = self._outside(terms)
        outside[used] = False
        free = np.zeros((len(outside), 0))
        if weights.size:
            left, values, _ = linalg.svd(weights, full_matrices=weights.shape[0] > weights.shape[1])
            vanishing = left[:, np.sum(values > NEGLIGIBLE) :]
            free = np.zeros((len(outside), vanishing.shape[1]))
            free[used] = vanishing
        return np.hstack([np.eye(len(outside))[:, outside], free]) * self._lengths[:, None]

    def conditioning(self, place: int) -> tuple[Terms, Terms]:
        """All that a term can be adjusted for; and the later terms whose effects include some of its own."""
        term, earlier = frozenset([place]), frozenset(range(place))
        df, above = self.df(term, earlier), self._above(term)
        given = earlier - above if self.df(term, earlier - above) == df else earlier
        batches = [[i for i in range(place + 1, len(self.sources)) if i not in above | self.absorbed]]
        hiding: Terms = frozenset()
        while batches:  # admit later terms in order, many at once where none of them takes from its df
            batch = batches.pop()
            if self.df(term, given | set(batch)) == df:
                given |= set(batch)
            elif len(batch) == 1:
                hiding |= set(batch)
            else:
                batches += [batch[len(batch) // 2 :], batch[: len(batch) // 2]]
        return given - (self._above(hiding) - earlier), hiding

    def _above(self, terms: Terms) -> Terms:
        listed = enumerate(self.sources)
        return frozenset(i for i, high in listed if any(is_marginal(self.sources[j], high) for j in terms))


def _by_kept_columns(basis: FixedBasis) -> sparse.csc_array:
    """The null vectors, each with no aliased column but its own. As found, they may use earlier ones."""
    vectors = sparse.csc_array(basis.null_space)
    rest = sparse.eye_array(vectors.shape[1], format="csc") - vectors[basis.aliased]
    rest = sparse.csc_array(rest - sparse.diags_array(rest.diagonal()))
    while rest.count_nonzero():  # (I - N)^-1 = (I + N)(I + N²)(I + N⁴)..., and N is nilpotent
        vectors, rest = vectors + vectors @ rest, rest @ rest
    return vectors


def _scaled(null_space: sparse.csc_array, lengths: Floats) -> sparse.csr_array:
    """The dependencies between columns of unit length, each with a largest weight of one."""
    scaled = sparse.coo_array(null_space)
    weights, peaks = scaled.data * lengths[scaled.row], np.zeros(scaled.shape[1])
    np.maximum.at(peaks, scaled.col, np.abs(weights))
    real = np.abs(weights) > 1e-3 * NEGLIGIBLE * peaks[scaled.col]
    rows, columns = scaled.row[real], scaled.col[real]
    return sparse.csr_array((weights[real] / peaks[columns], (rows, columns)), scaled.shape)
