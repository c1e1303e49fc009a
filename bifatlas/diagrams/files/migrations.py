"""From the JSON document of each older format to that of the next. The document may be damaged: it is checked later."""

import re
from typing import Any

# Format 1 gave a doubt no kind. These are words of the reasons that it wrote; the first that matches decides.
_KINDS_OF_FORMAT_1 = {
    "interrupted": ("was interrupted",),
    "budget": ("budget used up", "is used up", "There are more than", "With over"),
    "band": ("fill a band",),
    "continuum": ("are not isolated",),
    "end": ("grows without bound", "shrink to a point", "outgrow the estimated bounds"),
    "start": ("could not be started", "could not be continued", "could not be solved for"),
    "stall": ("stopped short",),
    "stability": ("Stability changes", "when the mesh is refined"),
    "cascade": ("The cascade goes on", "Shilnikov", "crowd in"),
    "mismatch": ("within a region", "on the two sides of", "A cycle appears across"),
    "coincidence": ("coincide",),
    "attractor": ("An attractor",),
    "orbit": ("had not settled",),
    "separatrix": ("A separatrix",),
    "jump": ("is not smooth",),
}


def from_format_1(document: dict[str, Any]) -> dict[str, Any]:
    """Doubts gain a kind, and branches are isolated. Models have no extents, so their bounds stand in for them."""
    objects = document.get("objects")
    for entry in objects if isinstance(objects, list) else ():
        if isinstance(entry, dict) and entry.get("type") == "model":
            entry["extents"] = {}
        if isinstance(entry, dict) and entry.get("type") == "branch":
            entry["isolated"] = True
        if isinstance(entry, dict) and entry.get("type") == "unresolved":
            reason = str(entry.get("reason"))
            kinds = (kind for kind, phrases in _KINDS_OF_FORMAT_1.items() if any(each in reason for each in phrases))
            entry["kind"] = next(kinds, "other")
    return document


def from_format_2(document: dict[str, Any]) -> dict[str, Any]:
    """Every model is an autonomous flow. None was analysed with angles, so none gains any."""
    objects = document.get("objects")
    for entry in objects if isinstance(objects, list) else ():
        if isinstance(entry, dict) and entry.get("type") == "system":
            entry |= {"discrete": False, "period": "", "angles": []}
        if isinstance(entry, dict) and entry.get("type") in ("portrait", "diagram", "atlas"):
            entry["order"] = 0
    return document


def from_format_3(document: dict[str, Any]) -> dict[str, Any]:
    """No value follows another. A forcing counted even where its amplitude was zero, so no zero is typical."""
    objects = document.get("objects")
    entries = [entry for entry in objects if isinstance(entry, dict)] if isinstance(objects, list) else []
    forced = any(re.search(r"\b(t|time)\b", str(entry.get("equations"))) for entry in entries)
    for entry in entries:
        if entry.get("type") == "system":
            entry |= {"auxiliary": {}, "notices": []}
        if entry.get("type") == "model":
            values = entry["parameters"] if forced and isinstance(entry.get("parameters"), dict) else {}
            entry |= {"formulas": {}, "totals": [], "typical": {name: 1.0 for name in values if values[name] == 0}}
    return document
