"""A method's file: what it declares, and calling it. See docs/benchmark/add-a-method.md."""

import functools
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any

from phifd._util import files
from phifd.errors import InputError, RunError, error_context, unknown
from phifd.geometry import Domain
from phifd.plugins import Declarations, Entry, Plugin, Registry, each
from phifd.plugins.parameters import Source, Value, convert, resolve
from phifd.problem import Problem
from phifd.problem.case import GRADIENT_LINF, NORMS
from phifd.problem.problem import FEATURES
from phifd.schemes.answer import Answer, checked_answer
from phifd.schemes.system import System

CONDITION_NUMBERS = ("cond", "cond_box", "cond_scaled")
# What a variant may declare. The first four describe one set of parameters, so none is inherited.
_NOT_INHERITED: dict[str, Any] = {"LABEL": None, "COLOUR": None, "MARKER": None, "CEILINGS": {}}
_INHERITED = (
    "ORDERS",
    "INTERFACE_ORDERS",
    "CORNER_ORDERS",
    "GROWTH",
    "GRIDS",
    "DIMENSIONS",
    "SUPPORTS",
    "REQUIRES",
    "FAMILY",
)
_VARIANT_KEYS = ("params", *map(str.lower, [*_NOT_INHERITED, *_INHERITED]))
METHODS = Registry("method", ("discretise", "solve"), variant_keys=_VARIANT_KEYS)


@dataclass(frozen=True, eq=False)
class Method(Plugin):
    """A discretisation, read from its file. Each field holds the declaration of its name."""

    dimensions: tuple[int, ...]
    supports: tuple[str, ...]
    family: str | None
    orders: dict[str, float]
    ceilings: dict[str, dict[str, float]]
    growth: dict[str, float]
    grids: dict[int, tuple[int, ...]]  # by dimension, where the usual trial grids are too fine
    nodal_source: bool = False  # whether f enters only as its values in the inside rows of rhs
    # For a parameter, the values with which the boundary is found from φ at the nodes alone
    nodal_phi: dict[str, tuple[str, ...]] = field(default_factory=dict)
    cell_centred: bool = False  # whether a run puts the nodes at the centres of the box's cells
    interface_orders: dict[str, float] = field(default_factory=dict)  # where lower than `orders`
    corner_orders: dict[str, float] = field(default_factory=dict)  # where it knows the corners
    unread: tuple[str, ...] = ()  # the errors in optional declarations that had to be ignored

    @property
    def solves_itself(self) -> bool:
        """Whether it gives values, and no linear system."""
        return self.function == "solve"

    @property
    def order(self) -> float | None:
        """The highest order that it declares in any norm."""
        return max(self.orders.values(), default=None)

    def has_nodal_phi(self, params: dict[str, Value]) -> bool:
        """Whether with these parameters it finds the boundary from φ at the nodes alone."""
        return any(params.get(name) in values for name, values in self.nodal_phi.items())

    def refusal(self, problem: Problem) -> str | None:
        """Why it cannot solve `problem`, if it cannot."""
        lacking = problem.unmet_needs(self.supports)
        if not lacking:
            return None
        causes = [reason for reason in self.unread if reason.startswith("SUPPORTS")]
        return "; ".join([f"{self.name} does not support {' or '.join(lacking)}", *causes])

    def discretise(self, problem: Problem, domain: Domain, /, **params: Value) -> System:
        """The method's linear system, with `params` in the place of its defaults."""
        if self.solves_itself:
            raise InputError(f"{self.name} solves by itself, and gives no linear system")
        system = self._call(problem, domain, params)
        if not isinstance(system, System):
            raise RunError(f"{self.name} returned a {type(system).__name__}, not a linear system")
        system.discretise = functools.partial(self.discretise, **params)
        system.order = max(filter(None, (system.order, self.order)), default=None)
        return system

    def solve(self, problem: Problem, domain: Domain, /, **params: Value) -> Answer:
        """The checked solution of a method that solves by itself."""
        return checked_answer(self._call(problem, domain, params), domain, self.name)

    def _call(self, problem: Problem, domain: Domain, params: dict[str, Value]) -> object:
        if domain.grid.dim not in self.dimensions:
            raise InputError(f"{self.name} does not work in {domain.grid.dim}D")
        reason = self.refusal(problem)
        if reason:
            raise InputError(reason)
        return self.load()(problem, domain, **(self.resolve({}) | params))


catalogue = METHODS.catalogue


def load_method(reference: str) -> Method:
    """The method with this name or path."""
    return read_method(METHODS.find(reference))


def read_method(entry: Entry) -> Method:
    """The method of a registry entry, from its declarations. The file is not run."""
    with error_context(entry.path):
        source = Source.read(entry.path)
        function = next(filter(source.defines, METHODS.functions), METHODS.functions[0])
        declared = Declarations(source)
        method = _read(entry, function, declared)
        if entry.is_variant:
            with error_context("VARIANTS"):
                table = source.constant("VARIANTS", {})[entry.name]
                return _variant(method, source, entry.name, table)
        declared.optional(
            "VARIANTS",
            {},
            lambda value: [_variant(method, source, *item) for item in files.table(value).items()],
        )
    return replace(method, unread=tuple(declared.unread))


def _variant(base: Method, source: Source, name: str, table: object) -> Method:
    """`base` with other defaults, and with what is declared for those."""
    with error_context(name):
        lower_case = {str(key).lower(): value for key, value in files.table(table).items()}
        given = files.table(lower_case, _VARIANT_KEYS)
        with error_context("params"):
            defaults = resolve(base.parameters, files.table(given.pop("params", {})))
        replaced = _NOT_INHERITED | {"LABEL": name} | {k.upper(): v for k, v in given.items()}
        variant = _read(base.entry, base.function, Declarations(source, replaced))
    parameters = {key: replace(p, default=defaults[key]) for key, p in base.parameters.items()}
    return replace(variant, parameters=parameters)


def _read(entry: Entry, function: str, declared: Declarations) -> Method:
    """Read the declarations. A new one must be `optional`, or it breaks files that use its name."""
    return Method(
        **declared.common(entry, function),
        dimensions=declared("DIMENSIONS", (1, 2, 3), lambda value: each(value, int)),
        supports=declared.optional("SUPPORTS", (), _features),
        family=declared.optional("FAMILY", None, lambda value: convert(value, str)),
        orders=declared("ORDERS", {}, _numbers),
        ceilings=declared(
            "CEILINGS", {}, lambda value: {k: _numbers(v) for k, v in files.table(value).items()}
        ),
        growth=declared("GROWTH", {}, lambda value: _numbers(value, CONDITION_NUMBERS)),
        grids=declared.optional("GRIDS", {}, _grids),
        nodal_source=declared.optional("NODAL_SOURCE", False, lambda value: convert(value, bool)),
        nodal_phi=declared.optional(
            "NODAL_PHI", {}, lambda value: {k: each(v, str) for k, v in files.table(value).items()}
        ),
        cell_centred=declared.optional("CELL_CENTRED", False, lambda value: convert(value, bool)),
        interface_orders=declared.optional(
            "INTERFACE_ORDERS", {}, lambda value: _numbers(value, (*NORMS, GRADIENT_LINF))
        ),
        corner_orders=declared.optional("CORNER_ORDERS", {}, _numbers),
        unread=tuple(declared.unread),
    )


def _features(value: object) -> tuple[str, ...]:
    names = each(value, str)
    for name in names:
        if name not in FEATURES:
            raise unknown("feature", name, FEATURES)
    return names


def _grids(value: object) -> dict[int, tuple[int, ...]]:
    grids = {convert(dim, int): each(sizes, int) for dim, sizes in files.table(value).items()}
    if any(len(set(sizes)) < 2 for sizes in grids.values()):
        raise InputError("an order needs at least two values of n")
    return grids


def _numbers(value: object, keys: Iterable[str] = NORMS) -> dict[str, float]:
    return {key: convert(item, float) for key, item in files.table(value, keys).items()}
