"""From materials as stated to smooth branches: each predicate in a, c or f becomes an interface.

A predicate is a formula such as x < 0. A *branch* is what a, c and f are on one side of it.
A survey of the box tells which combinations of the predicates occur. The branches are then put in
order as a decision list (Rivest, Learning decision lists, Machine Learning 2, 1987), so that most
are bounded by a single predicate.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache, partial

import numpy as np

from phifd._util.arrays import Box, Floats
from phifd.expressions import csg
from phifd.expressions.formula import AXES, Formula, apply, chain, number, substitute
from phifd.expressions.intervals import Interval, enclose
from phifd.expressions.operations import CONNECTIVES
from phifd.geometry.field import Field, Function
from phifd.problem.layout import Layout, Piecewise, Region
from phifd.problem.survey import survey

_MOST_STEPS = 12  # of a floor within the box; more are only sampled
_ROUNDING = 1e-9
TERMS = ("a", "c", "f")
Terms = Mapping[str, Field]  # a material's field for each of `TERMS`
Pattern = frozenset[Formula]  # the predicates that hold at a point
_Data = tuple[object, ...]  # what tells two branches apart: a function for each term


def in_branches(stated: Layout, terms: Sequence[Terms]) -> tuple[Layout | None, dict[str, Field]]:
    """The layout of the smooth branches, or None if there is but one, and the fields a, c and f."""
    terms = [{**own, **{t: _with_predicates(own[t], stated.box) for t in "ac"}} for own in terms]
    predicates = [_predicates(own) for own in terms]
    rules: list[tuple[int, Formula | None]] = []  # each branch's material, and its predicate
    branches: list[Terms] = []
    for k, own in enumerate(terms):
        if not predicates[k]:
            rules.append((k, None))
            branches.append(own)
            continue
        points, patterns = _patterns(stated, k, predicates[k])
        # A predicate that never seems to hold stays as it is, in case the survey has missed it.
        seen = [
            predicate for predicate in predicates[k] if any(predicate in each for each in patterns)
        ]
        data = {
            pattern: tuple(_given(own[term], seen, pattern) for term in TERMS)
            for pattern in patterns
        }
        for predicate, functions in _decision_list(data, seen):
            rules.append((k, predicate))
            pairs = zip(TERMS, functions, strict=True)
            branches.append({t: _branch(own[t], function, points) for t, function in pairs})
    if len(branches) == 1:
        return None, dict(branches[0])
    layout = stated if len(rules) == len(terms) else _refined(stated, tuple(rules))
    return layout, {term: _joined(term, layout, [b[term] for b in branches]) for term in TERMS}


def region_level_set(where: Function, box: Box) -> Function:
    """The level set of a predicate, or any other level set, with a slope of about 1 at its zero."""
    if not isinstance(where, Formula):
        return partial(_divided, where, csg.slope(where, box))
    return _formula_level_set(where, tuple(map(tuple, box)))


@lru_cache(maxsize=32)  # Every run of a case builds its problem anew.
def _formula_level_set(where: Formula, box: Box) -> Function:
    level_set = csg.level_set(where, box)
    slope = csg.slope(level_set.without_limits, box)
    if slope != 1:
        level_set = apply("truediv", level_set, number(slope))
    if not where.is_predicate:
        return level_set
    # As in `x > 0 and log(x) < 1`, a predicate may have a value where its level set has none.
    return _completed(level_set, lambda *x: np.where(where.without_limits(*x) == 1, -1.0, 1.0), box)


def _with_predicates(field: Field, box: Box) -> Field:
    """The field with each `sign`, and each `floor` that has few steps, written by predicates."""
    formula = field.function
    if not isinstance(formula, Formula):
        return field
    ranges = {name: Interval(*np.array(ends, float)) for name, ends in zip(AXES, box, strict=False)}
    for step in reversed(formula.steps):  # outer ones first, so that the inner ones stay the same
        if step.operation == "sign":
            is_negative = apply("lt", *step.arguments, number(0))
            by_cases = apply("where", is_negative, number(-1), number(1))
        elif step.operation == "floor":
            low, high = enclose(step, ranges)[step.arguments[0]]
            if not high - low <= _MOST_STEPS:
                continue
            first, last = math.floor(low + _ROUNDING), math.ceil(high - _ROUNDING)
            above = (apply("ge", *step.arguments, number(k)) for k in range(first + 1, last))
            by_cases = chain("add", [number(first), *above])
        else:
            continue
        formula = substitute(formula, {step: by_cases})
    return field if formula is field.function else Field(field.name, formula)


def _predicates(terms: Terms) -> tuple[Formula, ...]:
    """The predicates whose values the formulas use, without those that are only parts of others."""
    used: list[Formula] = []
    for field in terms.values():
        if isinstance(field.function, Formula):
            steps = [s for s in reversed(field.function.steps) if s.operation not in CONNECTIVES]
            used += [field.function, *(argument for step in steps for argument in step.arguments)]
    return tuple(dict.fromkeys(step for step in used if step.is_predicate and step.value is None))


@lru_cache(maxsize=4)  # for a prepared problem, whose f changes
def _patterns(
    stated: Layout, k: int, predicates: tuple[Formula, ...]
) -> tuple[Floats, list[Pattern]]:
    """Points of the box, and the combinations of the predicates that occur in material k."""
    sides = [side for predicate in predicates for side in (predicate, apply("not", predicate))]
    level_sets = [region_level_set(side, stated.box) for side in sides]
    if len(stated.regions) > 1:
        level_sets = [partial(_both, stated.level_set_of(k), side) for side in level_sets]
    with np.errstate(all="ignore"):
        points = survey(level_sets, stated.box)
        within = points[:, stated.index(points) == k]
        table = np.transpose([predicate.without_limits(*within) == 1 for predicate in predicates])
    rows = np.unique(table, axis=0)
    patterns = [frozenset(p for p, on in zip(predicates, row, strict=True) if on) for row in rows]
    return points, patterns or [frozenset()]


def _given(field: Field, predicates: Sequence[Formula], holding: Pattern) -> object:
    """The function of `field` where just the predicates `holding` hold."""
    if not isinstance(field.function, Formula):
        return field.function
    return substitute(field.function, {p: number(p in holding) for p in predicates})


def _decision_list(
    data: Mapping[Pattern, _Data], predicates: Sequence[Formula]
) -> list[tuple[Formula | None, _Data]]:
    """Predicates with their data, of which the first that holds is right. The last is None."""
    left = dict(data)
    rules: list[tuple[Formula, _Data]] = []
    while len(set(left.values())) > 1:
        # All the predicates of the fullest pattern single it out, if no one predicate will do.
        for test in [*(frozenset([predicate]) for predicate in predicates), max(left, key=len)]:
            covered = {found for pattern, found in left.items() if test <= pattern}
            if len(covered) == 1:
                break
        left = {pattern: found for pattern, found in left.items() if not test <= pattern}
        predicate = chain("and", (p for p in predicates if p in test))
        found = covered.pop()
        if rules and rules[-1][1] == found:
            predicate = apply("or", rules.pop()[0], predicate)
        rules.append((predicate, found))
    return [*rules, (None, next(iter(left.values())))]


@lru_cache(maxsize=4)
def _refined(stated: Layout, rules: tuple[tuple[int, Formula | None], ...]) -> Layout:
    regions: list[Region] = []
    for k, predicate in rules:
        whole = stated.regions[k]
        if predicate is None:
            regions.append(whole)
            continue
        name = f"branch {1 + sum(region.parent == whole.name for region in regions)}"
        level_set = region_level_set(predicate, stated.box)
        if whole.level_set:
            name, level_set = f"{name} of {whole.name}", partial(_both, whole.level_set, level_set)
        regions.append(Region(name, Field(f"where of {name!r}", level_set), whole.name))
    return Layout(tuple(regions), stated.box)


def _branch(whole: Field, function: object, points: Floats) -> Field:
    """One branch of a field. Where it has no value, as √x beyond x > 0, the whole stands in."""
    if function is whole.function or not isinstance(function, Formula):
        return whole
    return Field(whole.name, function if _is_finite(function, points) else _Either(function, whole))


def _joined(name: str, layout: Layout, branches: Sequence[Field]) -> Field:
    if all(branch.function is branches[-1].function for branch in branches):
        return branches[-1]
    return Field(name, Piecewise(layout, tuple(branches)))


def _completed(formula: Formula, other: Function, box: Box) -> Function:
    return formula if _is_finite(formula, survey((), box)) else _Either(formula, other)


def _is_finite(formula: Formula, points: Floats) -> bool:
    with np.errstate(all="ignore"):
        return formula.value is not None or bool(np.isfinite(formula.without_limits(*points)).all())


@dataclass(frozen=True, eq=False)
class _Either:
    """A formula where it is finite, and another function elsewhere."""

    formula: Formula
    other: Callable[..., Floats]

    def __call__(self, *point: Floats) -> Floats:
        values = np.array(self.formula.without_limits(*point))
        lacking = ~np.isfinite(values)
        values[lacking] = self.other(*(np.broadcast_to(x, values.shape)[lacking] for x in point))
        return values


def _both(one: Function, other: Function, *point: Floats) -> Floats:
    return np.maximum(one(*point), other(*point))


def _divided(function: Function, divisor: float, *point: Floats) -> Floats:
    return function(*point) / divisor
