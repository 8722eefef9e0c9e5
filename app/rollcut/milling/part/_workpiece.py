"""The workpiece as the user describes it, in SI units."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

import rollcut_forms
from rollcut.mesh._solid import Solid
from rollcut.milling.part._material import Damping, Material
from rollcut.support._cache import content_key
from rollcut.support._types import Integers


@dataclass(frozen=True, kw_only=True)
class WorkpieceForms:
    """The UFL of the workpiece. Replace any part by a function with the same arguments."""

    stress: Callable[..., Any] = rollcut_forms.hooke
    mass: Callable[..., Any] = rollcut_forms.mass
    elasticity: Callable[..., Any] = rollcut_forms.elasticity
    viscosity: Callable[..., Any] = rollcut_forms.viscosity
    elastic_support: Callable[..., Any] = rollcut_forms.elastic_support


@dataclass(frozen=True)
class MeasuredMode:
    """What a tap test of the uncut part found for the mode with this index, counted from 0."""

    index: int
    frequency: float | None = None
    damping_ratio: float | None = None


@dataclass(frozen=True, eq=False)
class Fixture:
    """Holds these nodes: rigidly, or by springs with a stiffness per unit area."""

    nodes: Integers
    modulus: float | None = None


@dataclass(frozen=True, eq=False)
class Workpiece:
    """With `is_refinable`, the mesh is rollcut's own to improve. `void_stiffness` is the share of
    its stiffness that removed material keeps, so that the matrix stays regular."""

    solid: Solid
    material: Material
    fixtures: tuple[Fixture, ...]
    damping: Damping = field(default_factory=Damping)
    degree: int = 2
    measured: tuple[MeasuredMode, ...] = ()
    forms: WorkpieceForms = field(default_factory=WorkpieceForms)
    linear_solver: str = "auto"
    is_stepped_in_full: bool = False
    is_refinable: bool = False
    void_stiffness: float = 1e-4

    def cache_key(self, kind: str, *more: object) -> str | None:
        """For what depends on the undamped part. `None` with one's own forms, which have no key."""
        if self.forms != WorkpieceForms():
            return None
        held = [part for fixture in self.fixtures for part in (fixture.nodes, fixture.modulus)]
        return content_key(kind, self.solid.digest, self.degree, self.material, *held, *more)

    def remeshed(self, change: Callable[[Solid], Solid]) -> "Workpiece":
        """On another mesh of the part. `change` must carry node sets over, as it does the fixtures."""
        held = {str(index): fixture.nodes for index, fixture in enumerate(self.fixtures)}
        solid = change(replace(self.solid, sets=held))
        fixtures = tuple(
            Fixture(solid.sets[name], own.modulus)
            for name, own in zip(held, self.fixtures, strict=True)
        )
        return replace(self, solid=replace(solid, sets={}), fixtures=fixtures)

    @property
    def node_count(self) -> int:
        return self.solid.node_count(self.degree)

    @property
    def unknowns(self) -> int:
        return 3 * self.node_count

    @property
    def highest_measured(self) -> int:
        """The number of the last mode that was measured, or 0."""
        return max((mode.index + 1 for mode in self.measured), default=0)

    @property
    def clamped_nodes(self) -> Integers:
        rigid = [fixture.nodes for fixture in self.fixtures if fixture.modulus is None]
        nodes = np.unique(np.concatenate([np.empty(0, dtype=int), *rigid]))
        return nodes[nodes < self.node_count]

    @property
    def free_unknowns(self) -> int:
        return self.unknowns - 3 * len(self.clamped_nodes)
