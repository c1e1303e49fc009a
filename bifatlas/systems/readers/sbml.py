"""SBML models, through python-libsbml. A species is a concentration, unless it has only substance units."""

import math
import re
from collections import defaultdict
from collections.abc import Iterator
from typing import Any
from xml.parsers import expat

import symengine as se

from bifatlas.errors import ModelError
from bifatlas.systems.expressions.algebra import ONE, ZERO, Expression, divide, exact
from bifatlas.systems.expressions.limits import MAX_TOKENS, value_of
from bifatlas.systems.readers.definitions import Definitions, Formula
from bifatlas.systems.readers.mathml import TIME, mathml

try:
    import libsbml
except ImportError:
    libsbml = None

_MOST_REFUSALS = 5  # that one message lists: a large model repeats the same few
_DEEPEST_XML = 500  # libsbml reads by recursion, so far deeper nesting would overflow its stack
# Notes, annotations and units have no bearing on the equations, and are often at fault in published models.
_HARMLESS = 104, 105, 107, 108  # the hundreds of their errors' numbers


def read(text: str) -> dict[str, Any]:
    if libsbml is None:
        raise ModelError("Reading SBML needs python-libsbml: pip install python-libsbml")
    document = _document(text)  # it owns the model's memory
    model = document.getModel()
    if refused := [f"{_place(element)}: bifatlas does not model {what}." for element, what in _unmodelled(model)]:
        raise ModelError("\n".join(refused[:_MOST_REFUSALS]))
    return _Network(model).arguments()


def _document(text: str) -> Any:
    # The text is decoded already, so whatever encoding it declares is out of date.
    text = '<?xml version="1.0" encoding="UTF-8"?>' + re.sub(r"\A(\s*)<\?xml\s[^>]*>", r"\1", text)
    _check_xml(text)
    document = libsbml.readSBMLFromString(text)
    for error in map(document.getError, range(document.getNumErrors())):
        harmless = error.getErrorId() // 100 in _HARMLESS or error.getPackage() in ("layout", "render")
        if (error.isError() or error.isFatal()) and not harmless:
            raise ModelError(f"Line {error.getLine()}: this is not valid SBML. {' '.join(error.getMessage().split())}")
    if document.getModel() is None:
        raise ModelError("This SBML file holds no model.")
    for plugin in map(document.getPlugin, range(document.getNumPlugins())):
        package = plugin.getPackageName()
        if document.getLevel() > 2 and package != "l3v2extendedmath" and document.getPackageRequired(package):
            raise ModelError(f"The model needs the SBML package {package!r}, which bifatlas does not read.")
    return document


def _check_xml(text: str) -> None:
    """Refuse what would exhaust libsbml's memory or stack."""
    parser, depth, count = expat.ParserCreate(), 0, 0

    def enter(*_: object) -> None:
        nonlocal depth, count
        depth, count = depth + 1, count + 1
        if depth > _DEEPEST_XML or count > MAX_TOKENS:
            raise ModelError(f"Line {parser.CurrentLineNumber}: the XML is too large, or nested too deeply.")

    def leave(_: str) -> None:
        nonlocal depth
        depth -= 1

    def refuse_entities(*_: object) -> None:
        raise ModelError(f"Line {parser.CurrentLineNumber}: SBML has no DOCTYPE or entities.")

    parser.StartElementHandler, parser.EndElementHandler = enter, leave
    parser.StartDoctypeDeclHandler = refuse_entities
    try:
        parser.Parse(text, True)
    except expat.ExpatError as error:
        raise ModelError(f"Line {error.lineno}: this is not valid XML ({expat.ErrorString(error.code)}).") from None


def _unmodelled(model: Any) -> Iterator[tuple[Any, str]]:
    yield from ((event, "events") for event in model.getListOfEvents())
    yield from ((rule, "algebraic rules") for rule in model.getListOfRules() if rule.isAlgebraic())
    for reaction in model.getListOfReactions():
        if reaction.isSetFast() and reaction.getFast():
            yield reaction, "fast reactions"
        if not (reaction.isSetKineticLaw() and reaction.getKineticLaw().isSetMath()):
            yield reaction, "reactions without a kinetic law"


def _place(element: Any) -> str:
    return f"Line {element.getLine()}, {element.getElementName()} {element.getId()}".rstrip()


def _math(element: Any, renamed: dict[str, str] | None = None) -> Formula:
    return mathml(element.getMath(), _place(element), renamed or {})


def _constant(element: Any, value: float, volume: str = "", power: int = 0) -> Formula:
    """value·volume^power."""

    def build(scope: Definitions) -> Expression:
        if not math.isfinite(value):
            raise ModelError("it has no finite value")
        return exact(value) * scope.value(volume) ** power if power else exact(value)

    return Formula(_place(element), build)


class _Network:
    def __init__(self, model: Any) -> None:
        self.model = model
        self.species = {species.getId(): species for species in model.getListOfSpecies()}
        self.start: dict[str, Formula] = {}  # each quantity's value at time 0
        self.always: dict[str, Formula] = {}  # functions, assignment rules and the reactions' rates
        self.meanings: dict[str, str] = {}
        self.unset: set[str] = set()
        self.changes: dict[str, list[tuple[int, Formula, str]]] = defaultdict(list)  # sign, stoichiometry, reaction

        for function in model.getListOfFunctionDefinitions():
            arguments = tuple(str(function.getArgument(i).getName()) for i in range(function.getNumArguments()))
            self.always[function.getId()] = mathml(function.getBody(), _place(function), {})._replace(
                arguments=arguments
            )
        for compartment in model.getListOfCompartments():
            self.declare(compartment.getId(), compartment, compartment.getSize() if compartment.isSetSize() else 1.0)
        for name, species in self.species.items():
            if species.isSetInitialAmount():
                self.declare(name, species, species.getInitialAmount(), -self.is_concentration(species))
            else:
                value = species.getInitialConcentration() if species.isSetInitialConcentration() else math.nan
                self.declare(name, species, value, 1 - self.is_concentration(species))
        for parameter in model.getListOfParameters():
            self.declare(parameter.getId(), parameter, parameter.getValue() if parameter.isSetValue() else math.nan)
        for reaction in model.getListOfReactions():
            self.add_reaction(reaction)
        rules = [rule for rule in model.getListOfRules() if rule.isSetMath()]
        self.always |= {rule.getVariable(): _math(rule) for rule in rules if rule.isAssignment()}
        self.ruled = {rule.getVariable(): _math(rule) for rule in rules if rule.isRate()}
        self.assigned = {a.getSymbol(): _math(a) for a in model.getListOfInitialAssignments() if a.isSetMath()}

    def is_concentration(self, species: Any) -> bool:
        if (compartment := self.model.getCompartment(species.getCompartment())) is None:
            raise ModelError(f"{_place(species)}: there is no compartment {species.getCompartment()!r}.")
        return not species.getHasOnlySubstanceUnits() and compartment.getSpatialDimensionsAsDouble() != 0

    def declare(self, name: str, element: Any, value: float, power: int = 0) -> None:
        if name in self.start or name in self.always:
            raise ModelError(f"{_place(element)}: the id {name!r} is used twice.")
        self.start[name] = _constant(element, value, element.getCompartment() if power else "", power)
        if not math.isfinite(value):
            self.unset.add(name)
        if element.isSetName() and element.getName() != element.getId():
            self.meanings[name] = element.getName()

    def add_reaction(self, reaction: Any) -> None:
        law, renamed = reaction.getKineticLaw(), {}
        for local in map(law.getParameter, range(law.getNumParameters())):
            name = f"{reaction.getId()}_{local.getId()}"
            while name in self.start or self.model.getElementBySId(name) is not None:
                name += "_"
            renamed[local.getId()] = name
            self.declare(name, local, local.getValue() if local.isSetValue() else math.nan)
        if reaction.getId() in self.start or reaction.getId() in self.always:
            raise ModelError(f"{_place(reaction)}: the id {reaction.getId()!r} is used twice.")
        self.always[reaction.getId()] = mathml(law.getMath(), _place(reaction), renamed)
        for sign, members in (-1, reaction.getListOfReactants()), (1, reaction.getListOfProducts()):
            for member in members:
                if member.getSpecies() not in self.species:
                    raise ModelError(f"{_place(reaction)}: there is no species {member.getSpecies()!r}.")
                self.changes[member.getSpecies()].append((sign, self.stoichiometry(member), reaction.getId()))

    def stoichiometry(self, member: Any) -> Formula:
        if member.isSetStoichiometryMath():
            return _math(member.getStoichiometryMath())
        value = member.getStoichiometry() / (member.getDenominator() or math.nan)
        if member.getLevel() < 3 or not member.isSetId():
            return _constant(member, value)
        self.declare(name := member.getId(), member, value)
        return Formula(_place(member), lambda scope: scope.value(name))

    def arguments(self) -> dict[str, Any]:
        at_start = Definitions([], self.start | self.assigned | self.always | {TIME: _constant(self.model, 0)})
        quantities = [name for name in self.start if name not in self.always]
        states = [name for name in quantities if name in self.ruled or self.floats(name) or self.dilutes(name)]
        if unknown := [name for name in (*self.ruled, *self.assigned) if name not in quantities]:
            raise ModelError(f"{(self.ruled | self.assigned)[unknown[0]].place}: {unknown[0]!r} cannot be set here.")

        # A constant that an initial assignment derives from other constants keeps following them.
        symbolic = Definitions(quantities, self.always | {TIME: _constant(self.model, 0)})
        derived = {
            name: found
            for name, found in self.assigned.items()
            if name not in states and TIME not in found.mentions
            if (used := {symbol.name for symbol in symbolic.read(found).free_symbols}) and used.isdisjoint(states)
        }
        missing = {name: self.start[name] for name in self.unset - self.assigned.keys() if name in quantities}
        derived |= {name: found for name, found in missing.items() if name not in states}
        parameters = [name for name in quantities if name not in states and name not in derived]

        scope = Definitions([*states, *parameters], self.always | derived)
        equations = scope.equations({name: self.rate(name) for name in states})
        for name in states:
            if name in self.species and name not in self.ruled and self.is_concentration(self.species[name]):
                equations[name] -= se.Symbol(name) * self.growth(self.species[name], scope, equations)
        return {
            "equations": equations,
            "parameters": {name: value_of(at_start.value(name)) for name in parameters},
            "initial": {name: value_of(at_start.value(name)) for name in states if name not in missing},
            "meanings": {name: words for name, words in self.meanings.items() if name in scope.symbols},
        } | ({"name": title} if (title := self.model.getName() or self.model.getId()) else {})

    def floats(self, name: str) -> bool:
        species = self.species.get(name)
        return species is not None and not (species.getConstant() or species.getBoundaryCondition())

    def dilutes(self, name: str) -> bool:
        """Whether this is a concentration in a compartment whose size can change."""
        species = self.species.get(name)
        if species is None or species.getConstant() or not self.is_concentration(species):
            return False
        seen, waiting = set(), [species.getCompartment()]
        while waiting:
            if (quantity := waiting.pop()) in self.ruled or (self.floats(quantity) and quantity not in self.always):
                return True
            if quantity in self.always and quantity not in seen:
                seen.add(quantity)
                waiting += self.always[quantity].mentions
        return False

    def rate(self, name: str) -> Formula:
        """A state's rate of change, but for dilution."""
        if name in self.ruled:
            return self.ruled[name]
        species, changes = self.species[name], self.changes[name] if self.floats(name) else []

        def build(scope: Definitions) -> Expression:
            total = se.Add(*(sign * scope.read(count) * scope.value(reaction) for sign, count, reaction in changes))
            if factor := species.getConversionFactor() or self.model.getConversionFactor():
                total *= scope.value(factor)
            return divide(total, scope.value(species.getCompartment()) if self.is_concentration(species) else ONE)

        return Formula(_place(species), build, [reaction for _, _, reaction in changes])

    def growth(self, species: Any, scope: Definitions, rates: dict[str, Expression]) -> Expression:
        """V'/V, for the species' compartment."""
        volume, total = scope.value(species.getCompartment()), ZERO
        for state in (symbol for symbol in volume.free_symbols if symbol.name in rates):
            if state.name not in self.ruled and self.dilutes(state.name):
                raise ModelError(f"{_place(species)}: bifatlas does not model a volume that is set by a concentration.")
            total += volume.diff(state) * rates[state.name] / volume
        return total
