"""An SBML file as one flat libsbml document, after checks on what would exhaust that library."""

import re
from pathlib import Path
from typing import Any
from xml.parsers import expat

from bifatlas.errors import ModelError
from bifatlas.systems.expressions.limits import MAX_DEPTH, MAX_TOKENS
from bifatlas.systems.readers.decoding import Neighbours

try:
    import libsbml
except ImportError:
    libsbml = None

_DEEPEST_XML = 500  # libsbml reads by recursion, so far deeper nesting would overflow its stack
# Notes, annotations and units have no bearing on the equations, and are often at fault in published models.
_HARMLESS = 104, 105, 107, 108  # the hundreds of their errors' numbers
_READ = "l3v2extendedmath", "comp"  # packages


def flat_document(text: str, neighbours: Neighbours) -> Any:
    if libsbml is None:
        raise ModelError("Reading SBML needs python-libsbml: pip install python-libsbml")
    document = _document(text)
    if (comp := document.getModel().getPlugin("comp")) is None or not comp.getNumSubmodels():
        return document
    _Submodels(neighbours).size(document, document.getModel(), None, 0)
    if neighbours.folder:
        document.setLocationURI(f"file:{neighbours.folder / 'model.xml'}")
    options = libsbml.ConversionProperties()
    options.addOption("flatten comp", True)
    options.addOption("performValidation", False)
    if document.convert(options) != libsbml.LIBSBML_OPERATION_SUCCESS:
        reasons = [" ".join(error.getMessage().split()) for error in _errors(document)]
        raise ModelError(f"Its submodels could not be flattened into one. {' '.join(reasons[-1:])}".rstrip())
    return document


class _Submodels:
    """libsbml opens external models itself. So first each is found within the folder, and checked like the main one."""

    def __init__(self, neighbours: Neighbours) -> None:
        self.neighbours, self.documents = neighbours, dict[Path, Any]()

    def size(self, document: Any, model: Any, path: Path | None, depth: int) -> int:
        """The number of elements in a model with its submodels written out."""
        comp, total = model.getPlugin("comp"), int(model.getListOfAllElements().getSize()) + 1
        for submodel in comp.getListOfSubmodels() if comp else ():
            total += self.size(*self.definition(document, submodel.getModelRef(), path, depth + 1))
            if total > MAX_TOKENS // 10:
                raise ModelError(f"Line {submodel.getLine()}: with its submodels written out, the model is too large.")
        return total

    def definition(self, document: Any, name: str, path: Path | None, depth: int) -> tuple[Any, Any, Path | None, int]:
        if depth > MAX_DEPTH:
            raise ModelError(f"The submodel {name!r} holds itself, or is nested too deeply.")
        comp, main = document.getPlugin("comp"), document.getModel()
        if external := comp and comp.getExternalModelDefinition(name):
            if ":" in external.getSource():
                raise ModelError(f"Line {external.getLine()}: an external model must be a file beside this one.")
            path = self.neighbours.find(external.getSource(), path)
            if path not in self.documents:
                self.documents[path] = _document(self.neighbours.text(path))
            return self.definition(self.documents[path], external.getModelRef(), path, depth + 1)
        if not (model := main if name in ("", main.getId()) else comp and comp.getModelDefinition(name)):
            raise ModelError(f"There is no model {name!r}, which a submodel refers to.")
        return document, model, path, depth


def _errors(document: Any) -> list[Any]:
    every = map(document.getError, range(document.getNumErrors()))
    grave = (error for error in every if error.isError() or error.isFatal())
    return [e for e in grave if e.getErrorId() // 100 not in _HARMLESS and e.getPackage() not in ("layout", "render")]


def _document(text: str) -> Any:
    # The text is decoded already, so whatever encoding it declares is out of date.
    text = '<?xml version="1.0" encoding="UTF-8"?>' + re.sub(r"\A(\s*)<\?xml\s[^>]*>", r"\1", text)
    _check_xml(text)
    document = libsbml.readSBMLFromString(text)
    for error in _errors(document):
        raise ModelError(f"Line {error.getLine()}: this is not valid SBML. {' '.join(error.getMessage().split())}")
    if document.getModel() is None:
        raise ModelError("This SBML file holds no model.")
    for plugin in map(document.getPlugin, range(document.getNumPlugins())):
        package = plugin.getPackageName()
        if document.getLevel() > 2 and package not in _READ and document.getPackageRequired(package):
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
