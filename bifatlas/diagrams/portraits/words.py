"""Portraits in plain words."""

from collections import Counter

import numpy as np

from bifatlas.continuation.bifurcations.kinds import CustomKind
from bifatlas.continuation.bifurcations.solutions import Cycle, Equilibrium
from bifatlas.continuation.tolerances import NEWTON
from bifatlas.diagrams.portraits.equivalence import absent, lacking, nesting, sides, winds
from bifatlas.diagrams.results import Attractor, Portrait


def describe(portrait: Portrait, detail: str = "dynamics", region: bool = False) -> str:
    """A model of populations, none of which can be negative, is described in the words of ecology.

    A `region` is described in words that hold all over it.
    """
    field, missing = portrait._field, absent(portrait)
    ecological = field.n > 1 and bool(field.invariant.all() and (field.lower >= 0).all())
    main = [e for e in portrait.equilibria if not (ecological and missing[e])]
    if detail == "equilibria":
        noun = "coexistence state" if ecological else "fixed point" if field.discrete else "equilibrium"
        return _counted(len(main), noun) if main else f"no {noun}"

    if field.clocked:
        return _on_section(portrait, main, ecological, region)
    nested = nesting(portrait)
    phrases = [
        _named(e, ecological) + "".join(f" inside {_cycle(c)}" for c, held in nested.items() if held == [e])
        for e in sorted(main, key=lambda e: e.stability == "saddle")
    ]
    phrases += [
        f"{_cycle(c)} round {_counted(len(held), 'equilibrium')}" for c, held in nested.items() if len(held) != 1
    ]
    phrases += [_cycle(cycle) for cycle in portrait.cycles if cycle not in nested]
    phrases += ["an attractor that is neither steady nor periodic"] * len(portrait.attractors)
    words = ", ".join(_several(count, phrase) for phrase, count in Counter(phrases).items())
    words = words or ("no coexistence" if ecological else "no equilibrium")
    stable = [
        _survivors(portrait, missing[e]) for e in portrait.equilibria if e not in main and e.stability == "stable"
    ]
    if stable:
        words += f"; stable on the boundary: {', '.join(dict.fromkeys(stable))}"
    return words + (_separatrices(portrait) if detail == "connections" else "")


def _on_section(portrait: Portrait, main: list[Equilibrium], ecological: bool, region: bool) -> str:
    """A map or a forced model. Its unstable cycles are often countless, and are left out."""
    field, missing = portrait._field, absent(portrait)

    def phrase(limit: Cycle | Attractor) -> str:
        if isinstance(limit, Attractor):
            return _counted(1, limit._noun)
        if region and limit.order > portrait.order:
            return f"a stable cycle of order over {portrait.order}" + " or an invariant circle" * (
                field.n > 1 or field.angles
            )
        if np.all(np.ptp(limit.orbit._extremes, axis=0) <= NEWTON * np.abs(limit.orbit._extremes[1])):
            return "a stable steady state"
        turns = f" with winding number {', '.join(map(str, limit.winding.values()))}" * winds(limit)
        return f"a stable cycle of {'period' if field.discrete else 'order'} {limit.order}{turns}"

    lasting: list[Cycle | Attractor] = [*(each for each in portrait.cycles if each.stable), *portrait.attractors]
    if region:  # there, they are not counted
        vague = [each for each in lasting if isinstance(each, Attractor) or each.order > portrait.order]
        lasting = [*(each for each in lasting if each not in vague), *vague[-1:]]
    lacks = {each: lacking(portrait, each) if ecological or field.n == 1 else () for each in lasting}
    phrases = [_named(e, ecological) for e in sorted(main, key=lambda e: e.stability == "saddle")]
    phrases += [phrase(each) for each in lasting if not lacks[each]]
    words = ", ".join(_several(count, phrase) for phrase, count in Counter(phrases).items())
    edges = [_survivors(portrait, missing[e]) for e in portrait.equilibria if e not in main and e.stability == "stable"]
    for each in (each for each in lasting if lacks[each]):
        plain = isinstance(each, Cycle) and each.order == 1
        edges.append(_survivors(portrait, lacks[each]) + f", on {phrase(each).replace(' stable', '')}" * (not plain))
    words = words or ("no coexistence" if ecological else "no other attractor" if edges else "no attractor")
    return words + f"; stable on the boundary: {', '.join(dict.fromkeys(edges))}" * bool(edges)


def describe_sides(portrait: Portrait, kind: CustomKind) -> str:
    """A further clause for each side of a user's own kind, such as "; a focus at E2, E3"."""
    found = sides(portrait, kind)
    names = {words: [portrait.names[each] for each in found if found[each] == words] for words in kind.sides}
    return "".join(f"; {words} at {', '.join(each)}" for words, each in names.items() if each)


def _named(point: Equilibrium, ecological: bool) -> str:
    noun = "fixed point" if point.model.discrete else "equilibrium"
    if point.stability in ("saddle", "non-hyperbolic"):
        many = len(point.eigenvalues) > 2 and point.stability == "saddle"
        unstable = f" with {_counted(int((point._growths > 0).sum()), 'unstable direction')}" * many
        return f"a saddle{unstable}" if point.stability == "saddle" else f"a non-hyperbolic {noun}"
    return f"{point.stability} coexistence" if ecological else _counted(1, f"{point.stability} {noun}")


def _cycle(cycle: Cycle) -> str:
    return f"{'a stable' if cycle.stable else 'an unstable'} {'rotation' if winds(cycle) else 'cycle'}"


def _survivors(portrait: Portrait, missing: tuple[str, ...]) -> str:
    left = [name for name in portrait.model.variables if name not in missing]
    return f"{' and '.join(left)} alone" if left else "extinction"


def _separatrices(portrait: Portrait) -> str:
    edges = sorted({f"{source}→{target}" for source, target in portrait.connections.edges()})
    return f"; separatrices {', '.join(edges)}" if edges else ""


def _counted(count: int, noun: str) -> str:
    if count == 1:
        return f"{'an' if noun[0] in 'aeiou' else 'a'} {noun}"
    return f"{count} {noun[:-2] + 'a' if noun.endswith('equilibrium') else noun + 's'}"


def _several(count: int, phrase: str) -> str:
    """A phrase such as "a stable equilibrium inside a cycle", for this many."""
    if count == 1:
        return phrase
    if " of " in phrase:  # as in "a stable cycle of period 2"
        head, joint, tail = phrase.partition(" of ")
        return f"{_several(count, head)}{joint}{tail}"
    for joint in (" inside ", " with ", " round ", " that "):
        head, found, tail = phrase.partition(joint)
        if found:
            return f"{_several(count, head)}, each{' one' * (joint == ' that ')}{joint}{tail}"
    noun = phrase.removeprefix("an ").removeprefix("a ")
    return _counted(count, noun + " state" * noun.endswith("coexistence"))
