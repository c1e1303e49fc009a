"""Write docs/api.md from the docstrings: `python docs/write_api.py`.

Signatures are read from the source, so the page is the same under every version of Python and NumPy.
"""

import ast
import inspect
import re
from pathlib import Path

import bifatlas

PAGE = Path(__file__).with_name("api.md")
GROUPS = {
    "Models": "Model read_model catalog",
    "Analyses": "portrait diagram atlas orbit_diagram follow trace sweep simulate load",
    "Results": "Portrait Diagram Branch Curve Atlas Region OrbitDiagram Sweep Run Unresolved Doubt",
    "Solutions": "Equilibrium Cycle Connection Attractor Separatrix Orbit Point Kind CustomKind Ending",
    "Closed forms": "conditions Conditions Condition",
    "In the plane": "return_map ReturnMap equilibria_at_infinity EquilibriumAtInfinity poincare_disc",
    "The engine": "walk Problem Step",
    "Errors": "BifatlasError ModelError InputError FileError SolverError Interrupted",
}
PUBLIC_MEMBERS = {"Step": "u tangent tests event ending"}  # its other fields serve the engine
MACHINERY = {"Form", "Record", "Deferred"}  # base classes with nothing public
CONSTRUCTORS = {("__init__", bifatlas.Model), ("__new__", bifatlas.CustomKind)}  # of the classes that users make
INTRODUCTION = """<!-- Written by docs/write_api.py. Edit the docstrings, and run it again. -->
<!-- fmt:off -->
# API reference

Every name here is reached as `ba.name`, after `import bifatlas as ba`, but for the shared base classes, whose members
alone are public. A `Window` is each parameter's range by name, as in `{"p": (0, 1)}`, and an `Array` is NumPy's. A
`Limit` is an `Equilibrium`, a `Cycle` or an `Attractor`."""


def page():
    groups = {title: [getattr(bifatlas, name) for name in names.split()] for title, names in GROUPS.items()}
    public = [each for group in groups.values() for each in group]
    if missing := set(bifatlas.__all__) - {each.__name__ for each in public}:
        raise SystemExit(f"Add {', '.join(sorted(missing))} to GROUPS in docs/write_api.py.")
    groups["Shared base classes"] = list(dict.fromkeys(b for each in public for b in bases(each) if b not in public))

    order = [each for group in groups.values() for each in group]
    contents, sections = [], []
    for title, group in groups.items():
        contents.append(f"- {title}: {', '.join(link(each, order) for each in group)}")
        sections += [f"## {title}", *(part for each in group for part in entry(each, order))]
    return "\n\n".join([INTRODUCTION, "\n".join(contents), *sections]) + "\n"


def bases(item):
    inherited = getattr(item, "__mro__", ())[1:]
    return [base for base in inherited if base.__module__.startswith("bifatlas") and base.__name__ not in MACHINERY]


def link(item, order):
    """`atlas` and `Atlas` have one anchor, so Markdown numbers the later."""
    anchor = item.__name__.lower()
    earlier = sum(other.__name__.lower() == anchor for other in order[: order.index(item)])
    return f"[`{item.__name__}`](#{anchor}{f'-{earlier}' * bool(earlier)})"


def entry(item, order):
    source = inspect.getsource(item)
    [node] = ast.parse(source).body
    yield f"### {node.name}"
    if isinstance(node, ast.FunctionDef):
        yield f"`{signature(node)}`"
    for member in node.body:
        if isinstance(member, ast.FunctionDef) and (member.name, item) in CONSTRUCTORS:
            yield f"`{signature(member, node.name)}`"
    yield from prose(ast.get_docstring(node) or "")
    if isinstance(node, ast.ClassDef):
        if bases(item):
            yield f"It derives from {' and '.join(link(base, order) for base in bases(item))}."
        if lines := [line for member in node.body for line in described(member, item, source.splitlines())]:
            yield "\n".join(lines)


def described(member, owner, source):
    """A class's member as a list item, if it is public."""
    if isinstance(member, ast.FunctionDef):
        if member.name.startswith("_") and member.name != "__call__":
            return
        is_property = any("property" in ast.unparse(decorator) for decorator in member.decorator_list)
        head = f"{member.name}: {annotation(member.returns)}" if is_property else signature(member)
        words = "\n\n".join(prose(ast.get_docstring(member) or ""))
    elif isinstance(member, ast.Assign | ast.AnnAssign):
        if (head := ast.unparse(member).replace("'", '"')).startswith("_"):
            return
        words = source[member.end_lineno - 1].partition("  # ")[2]
        if owner is bifatlas.Kind:
            head = head.split()[0]
            words = owner[head].description
        elif isinstance(member, ast.AnnAssign) and (hasattr(owner, "__dataclass_fields__") or owner is bifatlas.Step):
            head = f"{member.target.id}: {annotation(member.annotation)}"
    else:
        return
    if owner.__name__ in PUBLIC_MEMBERS and re.match(r"\w+", head)[0] not in PUBLIC_MEMBERS[owner.__name__].split():
        return
    yield f"- `{head}`" + re.sub(r"\n(?=.)", "\n  ", f" – {words}" * bool(words))


def annotation(node):
    return ast.unparse(node).replace("'", "").replace("Vector", "Array")


def signature(node, name=None):
    """The call with its defaults, but without `self` or the arguments' types."""
    for argument in ast.walk(node.args):
        if isinstance(argument, ast.arg):
            argument.annotation = None
    arguments = re.sub(r"^(self|cls)(, /)?(, )?", "", ast.unparse(node.args)).replace("'", '"')
    return f"{name}({arguments})" if name else f"{node.name}({arguments}) -> {annotation(node.returns)}"


def prose(docstring):
    """The paragraphs of a NumPy-style docstring, as Markdown."""
    for paragraph in filter(None, docstring.split("\n\n")):
        title, paragraph = re.fullmatch(r"(?:(\w+)\n-+\n)?(.*)", paragraph, re.S).groups()
        if paragraph.startswith(">>>"):
            yield f"```pycon\n{paragraph}\n```"
        elif paragraph.startswith("==="):
            yield table(paragraph)
        elif title == "Parameters":
            yield re.sub(r"\n {4}", "\n  ", re.sub(r"^(\S.*)\n {4}", r"- `\1` – ", paragraph, flags=re.M))
        else:
            yield paragraph


def table(paragraph):
    """A simple table of reStructuredText."""
    rule, head, _, *body, _ = paragraph.splitlines()
    starts = [column.start() for column in re.finditer("=+", rule)]
    rows = [[line[a:b].strip() for a, b in zip(starts, [*starts[1:], None])] for line in (head, *body)]
    return "\n".join(f"| {' | '.join(row)} |" for row in (rows[0], ["---"] * len(starts), *rows[1:]))


if __name__ == "__main__":
    PAGE.write_text(page(), "utf-8")
