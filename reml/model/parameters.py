"""The parameter vector of a model, from its terms and constraints."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from reml._core.arrays import Bools, Floats
from reml.errors import ConfigError, at_key
from reml.model.problem import ParameterSpace
from reml.model.scope import Scope
from reml.model.settings import Settings, for_own_level, settings_of
from reml.model.variance_terms import VarianceTerm
from reml.spec.expressions import evaluate_parameters, parse_equality
from reml.structures.correlation import Heterogeneous


def parameter_space(
    terms: Sequence[VarianceTerm], constraints: Sequence[str], earlier: Mapping[str, Any] | None
) -> ParameterSpace:
    settings = []
    for term in terms:
        with at_key(*term.spec.key):
            levels = [other.level for other in terms if other.spec is term.spec and other.level]
            settings.append(settings_of(for_own_level(term, levels), earlier))
            _check_unbounded(term, settings[-1])
    parameters = [parameter for term in terms for parameter in term.parameters]
    pieces = [piece for term in terms for piece in term.pieces]

    def gathered(name: str, owners: Sequence[object]) -> Any:
        return np.hstack([getattr(owner, name) for owner in owners])

    default = np.concatenate([term.default_start for term in terms])
    held, unbounded, start = (gathered(name, settings) for name in ("held", "unbounded", "start"))
    is_variance, degree = gathered("kind", parameters) == "variance", gathered("degree", parameters)
    equalities, targets = _equalities(constraints, terms, default)
    tied = held | equalities.any(axis=0)
    for term in terms:
        with at_key(*term.spec.key):
            _check_one_scale(term, (degree > 0) & ((held & (start != 0)) | equalities.any(axis=0)))
    cones = [
        replace(cone, index=np.where(cone.index < 0, -1, cone.index + piece.span.start))
        for piece in pieces
        for cone in piece.structure.cones
        if not unbounded[piece.span].any()
    ]
    return ParameterSpace(
        start=start,
        default=default,
        lower=np.where(unbounded, -np.inf, gathered("lower", parameters)),
        upper=gathered("upper", parameters),
        scale=gathered("scale", parameters),
        power=np.where(tied, 1.0, gathered("power", parameters)),
        degree=degree,
        is_variance=is_variance,
        in_residual=np.concatenate([np.full(len(term.parameters), term.is_residual) for term in terms]),
        held=held,
        cones=cones,
        equalities=equalities,
        targets=targets,
        free_shapes=[(p.structure, p.span) for p in pieces if not (tied & ~is_variance)[p.span].any()],
        is_started=bool(gathered("given", settings)[~held].any()),
    )


def _check_unbounded(term: VarianceTerm, settings: Settings) -> None:
    for piece in term.pieces:
        own = slice(piece.span.start - term.offset, piece.span.stop - term.offset)
        if settings.unbounded[own].any() and isinstance(piece.structure, Heterogeneous):
            raise ConfigError(
                f"The variances of '{term.text}' have square roots in it, so cannot be unbounded."
            )


def _check_one_scale(term: VarianceTerm, sets_scale: Bools) -> None:
    # A structure of the user's own does not say which of its parameters are variances.
    bearers = [own for own in term.pieces if any(p.degree for p in own.structure.parameters)]
    free = [own for own in bearers if not sets_scale[own.span].any()]
    if len(free) > 1:
        raise ConfigError(
            f"'{term.text}' has two free variances, and the data can only show their product. "
            "Make one structure a correlation (ar1 for ar1v, corg for us), or hold one of its variances."
        )


def _equalities(
    texts: Sequence[str], terms: Sequence[VarianceTerm], default: Floats
) -> tuple[Floats, Floats]:
    """Each constraint as a @ theta = b. Its gradient at two points shows whether it is linear."""
    scale = np.array([parameter.scale for term in terms for parameter in term.parameters])
    elsewhere = default + 0.01 * scale * np.sin(1.0 + np.arange(len(default)))
    here, there = Scope(terms, default), Scope(terms, elsewhere)
    rows, targets = [np.zeros((0, len(default)))], [np.zeros(0)]
    for number, text in enumerate(texts):
        with at_key("constraints", number):
            for difference in parse_equality(text):
                first, second = evaluate_parameters(difference, here), evaluate_parameters(difference, there)
                gradient = first.gradient.reshape(-1, len(default))
                if not np.allclose(first.gradient, second.gradient, rtol=1e-9, atol=0):
                    raise ConfigError(f"'{text}' is not linear in the parameters. Multiply out any ratio.")
                if not gradient.any():
                    raise ConfigError(f"'{text}' constrains no parameter.")
                rows.append(gradient)
                targets.append(gradient @ default - first.value.ravel())
    return np.vstack(rows), np.concatenate(targets)
