"""Equations in, a labelled bifurcation diagram out."""

from importlib import import_module
from typing import TYPE_CHECKING

from bifatlas.hooks import PROVIDERS as _PROVIDERS
from bifatlas.version import __version__ as __version__

if TYPE_CHECKING:
    from bifatlas.continuation.bifurcations.kinds import CustomKind as CustomKind
    from bifatlas.continuation.bifurcations.kinds import Kind as Kind
    from bifatlas.continuation.bifurcations.solutions import Connection as Connection
    from bifatlas.continuation.bifurcations.solutions import Cycle as Cycle
    from bifatlas.continuation.bifurcations.solutions import Equilibrium as Equilibrium
    from bifatlas.continuation.bifurcations.solutions import Point as Point
    from bifatlas.continuation.doubts import Doubt as Doubt
    from bifatlas.continuation.doubts import Unresolved as Unresolved
    from bifatlas.continuation.engine.protocol import Ending as Ending
    from bifatlas.continuation.engine.protocol import Step as Step
    from bifatlas.continuation.engine.walk import Problem as Problem
    from bifatlas.continuation.engine.walk import walk as walk
    from bifatlas.continuation.flow.simulation import simulate as simulate
    from bifatlas.continuation.local.infinity import EquilibriumAtInfinity as EquilibriumAtInfinity
    from bifatlas.continuation.local.infinity import equilibria_at_infinity as equilibria_at_infinity
    from bifatlas.continuation.orbit import Orbit as Orbit
    from bifatlas.diagrams.atlases.atlas import atlas as atlas
    from bifatlas.diagrams.branches.diagram import diagram as diagram
    from bifatlas.diagrams.branches.follow import follow as follow
    from bifatlas.diagrams.branches.follow import trace as trace
    from bifatlas.diagrams.branches.orbit_diagram import orbit_diagram as orbit_diagram
    from bifatlas.diagrams.files.loading import load as load
    from bifatlas.diagrams.pictures.disc import poincare_disc as poincare_disc
    from bifatlas.diagrams.portraits.portrait import portrait as portrait
    from bifatlas.diagrams.portraits.return_map import ReturnMap as ReturnMap
    from bifatlas.diagrams.portraits.return_map import return_map as return_map
    from bifatlas.diagrams.results import Atlas as Atlas
    from bifatlas.diagrams.results import Attractor as Attractor
    from bifatlas.diagrams.results import Branch as Branch
    from bifatlas.diagrams.results import Curve as Curve
    from bifatlas.diagrams.results import Diagram as Diagram
    from bifatlas.diagrams.results import OrbitDiagram as OrbitDiagram
    from bifatlas.diagrams.results import Portrait as Portrait
    from bifatlas.diagrams.results import Region as Region
    from bifatlas.diagrams.results import Separatrix as Separatrix
    from bifatlas.diagrams.runs import Run as Run
    from bifatlas.diagrams.runs import Sweep as Sweep
    from bifatlas.diagrams.sweeps.sweep import sweep as sweep
    from bifatlas.errors import BifatlasError as BifatlasError
    from bifatlas.errors import FileError as FileError
    from bifatlas.errors import InputError as InputError
    from bifatlas.errors import Interrupted as Interrupted
    from bifatlas.errors import ModelError as ModelError
    from bifatlas.errors import SolverError as SolverError
    from bifatlas.systems.catalog import catalog as catalog
    from bifatlas.systems.exact.conditions import Condition as Condition
    from bifatlas.systems.exact.conditions import Conditions as Conditions
    from bifatlas.systems.exact.conditions import conditions as conditions
    from bifatlas.systems.model import Model as Model
    from bifatlas.systems.reading import read_model as read_model

# Each public name, by its module. They are imported on first use, so that `import bifatlas` costs next to nothing.
_HOMES = {
    "errors": ["BifatlasError", "ModelError", "InputError", "FileError", "SolverError", "Interrupted"],
    "systems.model": ["Model"],
    "systems.catalog": ["catalog"],
    "systems.exact.conditions": ["conditions", "Conditions", "Condition"],
    "systems.reading": ["read_model"],
    "continuation.engine.protocol": ["Step", "Ending"],
    "continuation.engine.walk": ["walk", "Problem"],
    "continuation.flow.simulation": ["simulate"],
    "continuation.local.infinity": ["equilibria_at_infinity", "EquilibriumAtInfinity"],
    "continuation.orbit": ["Orbit"],
    "continuation.bifurcations.solutions": ["Equilibrium", "Cycle", "Connection", "Point"],
    "continuation.bifurcations.kinds": ["Kind", "CustomKind"],
    "continuation.doubts": ["Unresolved", "Doubt"],
    "diagrams.results": [
        "Portrait",
        "Separatrix",
        "Attractor",
        "Branch",
        "Curve",
        "Diagram",
        "OrbitDiagram",
        "Region",
        "Atlas",
    ],
    "diagrams.portraits.portrait": ["portrait"],
    "diagrams.branches.diagram": ["diagram"],
    "diagrams.branches.orbit_diagram": ["orbit_diagram"],
    "diagrams.atlases.atlas": ["atlas"],
    "diagrams.branches.follow": ["follow", "trace"],
    "diagrams.portraits.return_map": ["return_map", "ReturnMap"],
    "diagrams.files.loading": ["load"],
    "diagrams.sweeps.sweep": ["sweep"],
    "diagrams.runs": ["Sweep", "Run"],
    "diagrams.pictures.disc": ["poincare_disc"],
}
# The functions that do the work of results' methods, by their module: see `hooks`.
_SERVICES = {
    "diagrams.report": ["report"],
    "diagrams.portraits.words": ["describe"],
    "diagrams.portraits.equivalence": ["connection_graph", "equivalent"],
    "diagrams.portraits.portrait": ["fate"],
    "diagrams.branches.crossings": ["solutions_at"],
    "diagrams.pictures.drawing": ["plot", "plate"],
    "diagrams.pictures.return_map": ["draw_return_map"],
    "diagrams.files.saving": ["save"],
    "diagrams.files.tables": ["table", "frame"],
    "diagrams.files.page": ["fragment"],
}
_PROVIDERS.update({name: f"bifatlas.{module}" for module, names in _SERVICES.items() for name in names})

if not TYPE_CHECKING:  # a type checker that saw these would accept any name at all
    __all__ = sorted(name for names in _HOMES.values() for name in names)

    def __getattr__(name: str) -> object:
        for module, names in _HOMES.items():
            if name in names:
                globals()[name] = getattr(import_module(f"bifatlas.{module}"), name)
                return globals()[name]
        raise AttributeError(f"module 'bifatlas' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return __all__
