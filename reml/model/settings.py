"""A term's `start`, `hold` and `unbounded`, as values for each of its parameters."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from reml._core.arrays import Bools, Floats
from reml.errors import ConfigError, examples, nearest
from reml.model.earlier import earlier_estimates, earlier_start
from reml.model.scope import other_names
from reml.model.variance_terms import VarianceTerm
from reml.spec.expressions.quantity import squeeze
from reml.structures.base import correlations_of


@dataclass
class Settings:
    """One entry for each parameter of a term."""

    start: Floats
    given: Bools
    held: Bools
    unbounded: Bools


def settings_of(term: VarianceTerm, earlier: Mapping[str, Any] | None) -> Settings:
    """`earlier` holds the `components` and `covariances` of another fit's results."""
    held, unbounded = _chosen(term, term.spec.hold), _chosen(term, term.spec.unbounded)
    is_variance = np.array([parameter.kind == "variance" for parameter in term.parameters], dtype=bool)
    if not isinstance(term.spec.unbounded, bool) and (unbounded & ~is_variance).any():
        raise ConfigError(f"Only variances can be listed under `unbounded`, in '{term.name}'.")
    start = _given_values(term, held, earlier)
    given = ~np.isnan(start)
    settings = Settings(np.where(given, start, term.default_start), given, held, unbounded & is_variance)
    _check_bounds(term, settings)
    _check_held_matrix(term, settings)
    return settings


def _given_values(term: VarianceTerm, held: Bools, earlier: Mapping[str, Any] | None) -> Floats:
    """From the config and the earlier fit, with NaN for the rest. A held parameter must have one."""
    values = _written(term)
    unset = held & np.isnan(values)
    is_cross_product = np.array([own.kind in ("covariance", "loading") for own in term.parameters], bool)
    may_be_zero = is_cross_product & (term.spec.hold is not True)
    if earlier is not None:
        taken = earlier_start(term, earlier)
        values = np.where(held | np.isnan(taken), values, taken)
        # Holding only covariances or loadings means zero, whichever fit the rest starts from.
        if not may_be_zero[unset].all():
            values[unset] = earlier_estimates(term, earlier)[unset]
    values[unset & may_be_zero & np.isnan(values)] = 0.0
    if len(lacking := np.flatnonzero(held & np.isnan(values))):
        name = term.parameters[lacking[0]].name
        raise ConfigError(
            f"'{name}' of '{term.name}' is held, so `start` must give its value: "
            f'`start: {{"{name}": VALUE}}`.'
        )
    return values


def for_own_level(term: VarianceTerm, levels: Sequence[str]) -> VarianceTerm:
    """Among the terms of an at(), `row[S1]` is for the term of level S1 only, and `row` for them all."""
    places = _places(term)

    def own(names: Iterable[str]) -> list[tuple[str, str]]:
        """Each name that applies here, as written and without its level. The particular ones come last."""
        general, particular = [], []
        for name in names:
            level = next((own for own in levels if squeeze(name).endswith(squeeze(f"[{own}]"))), None)
            if level is None or squeeze(name) in places:
                general.append((name, name))
            elif level == term.level:
                bare = squeeze(name).removesuffix(squeeze(f"[{level}]"))
                particular.append((name, "variance" if bare == term.group else bare))
        return general + particular

    spec, changes = term.spec, dict[str, Any]()
    if isinstance(spec.start, dict):
        changes["start"] = {bare: spec.start[name] for name, bare in own(spec.start)}
    for key in ("hold", "unbounded"):
        if not isinstance(names := getattr(spec, key), bool):
            changes[key] = tuple(bare for _, bare in own(names))
    return replace(term, spec=spec.model_copy(update=changes))


def _places(term: VarianceTerm) -> dict[str, int]:
    """`variance[bwt]` may also be written `bwt`, `[bwt]`, `animal[bwt]` or `animal.variance[bwt]`."""
    places: dict[str, int] = {}
    for place, parameter in enumerate(term.parameters):
        for spelling in (parameter.name, *other_names(parameter.name)):
            places[squeeze(spelling)] = places[squeeze(f"{term.group or term.name}.{spelling}")] = place
    for place, parameter in enumerate(term.parameters):
        for spelling in (parameter.name, *other_names(parameter.name)):
            head, bracket, inside = spelling.partition("[")
            if head in ("variance", "covariance"):
                for short in (inside[:-1], bracket + inside, (term.group or term.name) + bracket + inside):
                    places.setdefault(squeeze(short), place)
    return places


def _place(term: VarianceTerm, name: str) -> int:
    places = _places(term)
    if squeeze(name) not in places:
        known = [parameter.name for parameter in term.parameters]
        raise ConfigError(f"'{term.name}' has no parameter '{name}'. {nearest(name, known)}")
    return places[squeeze(name)]


def _chosen(term: VarianceTerm, choice: bool | Sequence[str]) -> Bools:
    chosen = np.full(len(term.parameters), choice is True)
    if not isinstance(choice, bool):
        chosen[[_place(term, name) for name in choice]] = True
    return chosen


def _written(term: VarianceTerm) -> Floats:
    """The config's starting values, with NaN for the rest."""
    start, parameters = term.spec.start, term.parameters
    values = np.full(len(parameters), np.nan)
    if isinstance(start, dict):
        for name, value in start.items():
            if not np.isnan(values[place := _place(term, name)]) and values[place] != value:
                raise ConfigError(f"`start` of '{term.name}' has two values for '{parameters[place].name}'.")
            values[place] = value
    elif isinstance(start, float):
        kinds = np.array([parameter.kind for parameter in parameters])
        if "loading" in kinds or "variance" not in kinds:
            raise ConfigError(f"One number cannot start '{term.name}'. Give a matrix, or parameter: value.")
        values[kinds == "variance"], values[kinds == "covariance"] = start, 0.0
    elif start is not None and np.ndim(start) == 2:
        values = term.fitted_to(_checked_matrix(term, np.array(start)))
        if np.isnan(values).all():
            raise ConfigError(f"A matrix cannot start '{term.name}'. Give parameter: value.")
    elif start is not None:
        if len(start) != len(values):
            names = examples((parameter.name for parameter in parameters), 12)
            raise ConfigError(
                f"'{term.name}' has {len(values)} parameters ({names}), and `start` lists {len(start)}."
            )
        values[:] = start
    return values


def _checked_matrix(term: VarianceTerm, matrix: Floats) -> Floats:
    labels = term.labels(term.main)
    if matrix.shape != (len(labels),) * 2:
        raise ConfigError(
            f"`start` of '{term.name}' must be {len(labels)} x {len(labels)}, over {examples(labels, 12)}."
        )
    scaled = correlations_of(matrix)
    if np.abs(scaled - scaled.T).max() > 1e-8:
        i, j = np.unravel_index(np.abs(scaled - scaled.T).argmax(), matrix.shape)
        raise ConfigError(
            f"`start` of '{term.name}' is not symmetric: [{labels[i]}, {labels[j]}] is {matrix[i, j]:g} "
            f"and its mirror {matrix[j, i]:g}."
        )
    if not term.spec.unbounded and np.linalg.eigvalsh(scaled)[0] < -1e-7:
        raise ConfigError(
            f"`start` of '{term.name}' is not a covariance matrix: it has the eigenvalue "
            f"{np.linalg.eigvalsh(matrix)[0]:.4g}. Make the covariances smaller."
        )
    return matrix


def _check_bounds(term: VarianceTerm, settings: Settings) -> None:
    for place in np.flatnonzero(settings.given & ~settings.unbounded):
        parameter, value = term.parameters[place], settings.start[place]
        lower = 0.0 if parameter.kind == "variance" else parameter.lower
        if not lower <= value <= parameter.upper:
            advice = " or set `unbounded: true`" if parameter.kind == "variance" else ""
            raise ConfigError(
                f"The start {value:g} of '{parameter.name}' in '{term.name}' is outside "
                f"[{lower:.6g}, {parameter.upper:.6g}]. Change it{advice}."
            )
        settings.start[place] = max(value, parameter.lower)


def _check_held_matrix(term: VarianceTerm, settings: Settings) -> None:
    if settings.held.all() and isinstance(term.spec.start, tuple) and np.ndim(term.spec.start) == 2:
        implied = term.matrix_at(settings.start)
        if not np.allclose(implied, term.spec.start, rtol=1e-6, atol=1e-9 * np.abs(implied).max()):
            raise ConfigError(
                f"'{term.text}' cannot equal the matrix in `start`, so it cannot be held there. "
                "Give its parameters by name, or use us()."
            )
