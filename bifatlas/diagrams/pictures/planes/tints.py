"""Regions with the same dynamics, and the tint that they share."""

import re
from collections import Counter
from colorsys import hls_to_rgb
from typing import NamedTuple

import numpy as np
from matplotlib.colors import to_hex, to_rgb

from bifatlas.diagrams.pictures import style
from bifatlas.diagrams.results import Atlas

# What every reader can tell apart, from red, green and blue: brightness, which alone is left in grey; and blue against
# yellow, which red-green colour blindness leaves.
_SEEN_BY_ALL = np.array([[0.299, 0.587, 0.114], [-0.15, -0.15, 0.3]])
_PLAIN = 0.09  # a difference in those that is plain to see
_GOLDEN = (5**0.5 - 1) / 2  # hues that go on by this share of the circle stay furthest apart


class Group(NamedTuple):
    """Regions of one description: their labels, their tint, and the words that not all regions share."""

    labels: list[str]
    tint: str
    words: str


def groups_of(atlas: Atlas) -> tuple[list[Group], str]:
    """The groups, each with a tint of its own; and the later clauses that hold in all, which need saying only once."""
    labels: dict[str, list[str]] = {}
    spelt: dict[object, str] = {}  # a description may list the same things in another order
    for region in atlas.regions:
        words = spelt.setdefault(frozenset(counts_in(region.description).items()), region.description)
        labels.setdefault(words, []).append(region.label)
    first, *others = [words.split("; ")[1:] for words in labels] or [[]]
    common = [clause for clause in first if others and all(clause in other for other in others)]
    tints = _tints(atlas, labels)
    own = {words: "; ".join(each for each in words.split("; ") if each not in common) for words in labels}
    return [Group(labels[words], tints[words], own[words]) for words in labels], "; ".join(common)


def counts_in(words: str) -> dict[str, str]:
    """What a description lists, each in the singular, with its number. What has no number gets a tick.

    >>> counts_in("2 saddles, each with 2 unstable directions, a stable cycle; no coexistence")
    {'saddle with 2 unstable directions': '2', 'stable cycle': '1', 'no coexistence': '✓'}
    """
    first, *clauses = re.sub(", each( one)? ", " ", words).split("; ")
    counted, ticked = Counter[str](), dict.fromkeys(clauses, "✓")
    for phrase in re.sub(r"(^|, )(?=(un)?stable coexistence)", r"\1a ", first).split(", "):
        if not (match := re.fullmatch(r"(an?|\d+) (.*)", phrase)):
            ticked[phrase] = "✓"
        elif match[1].isdigit():
            one = re.sub(r"\b(saddle|cycle|point|attractor|circle|state)s\b", r"\1", match[2], count=1)
            counted[
                one.replace("equilibria", "equilibrium", 1).replace("stable coexistence state", "stable coexistence")
            ] += int(match[1])
        else:
            counted[match[2]] += 1
    return {thing: str(count) for thing, count in counted.items()} | ticked


def tints_of(atlas: Atlas) -> dict[str, str]:
    """Each region's tint, by its label."""
    return {label: group.tint for group in groups_of(atlas)[0] for label in group.labels}


def _tints(atlas: Atlas, labels: dict[str, list[str]]) -> dict[str, str]:
    """The largest groups choose first: the first tint that differs plainly from all that their neighbours have."""
    further = (hls_to_rgb(k * _GOLDEN % 1, 0.76 + 0.04 * (k % 4), 0.6) for k in range(len(labels)))
    free, chosen = [*style.TINTS, *map(to_hex, further)], dict[str, str]()
    regions = {region.label: region for region in atlas.regions}
    group = {label: words for words in labels for label in labels[words]}
    for words in sorted(labels, key=lambda words: -sum(regions[label].polygon.area for label in labels[words])):
        beside = {group[other] for label in labels[words] for other in atlas.adjacency[label]}
        taken = [chosen[each] for each in beside & chosen.keys()]
        contrasts = [min([_PLAIN, *(_contrast(tint, other) for other in taken)]) for tint in free]
        chosen[words] = free.pop(int(np.argmax(contrasts)))
    return chosen


def _contrast(first: str, second: str) -> float:
    return float(np.linalg.norm(_SEEN_BY_ALL @ np.subtract(to_rgb(first), to_rgb(second))))
