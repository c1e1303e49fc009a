"""Check the .ode reader against XPPAUT itself, on the examples that Debian's `xppaut` package installs.

    python benchmarks/xppaut_examples.py [FOLDER]

One Euler step of xppaut, or one iterate, reveals its initial state and its rates there. A second run starts from a
random state, where no term vanishes. Each file must agree on both, or be refused for a feature that we do not model.

xppaut is given the same reading of time and noise: it starts long after any stimulus, and random terms are their means.
Its events are taken out, and it gets the values that bifatlas says they leave.
"""

import re
import subprocess
import sys
import tempfile
from collections import Counter
from pathlib import Path

import numpy as np

import bifatlas as ba

STEP = 2.0**20  # xppaut writes eight digits, so the step must be long enough for the rate to fill them
FEATURE = re.compile(
    r"Line \d+: .*?does not model ([^.\n(]+)|(incommensurate periods|repeat in the time|#include|is no file)"
)


LATE = 1e12


def euler_step(path, size, start=None, discrete=False, time=0.0, values=None):
    """xppaut's initial state and its rates or its image there, or None if it cannot run the file."""
    # Debian's build mishandles continuation lines, so it is given them joined.
    text = re.sub(r"\\[ \t]*\r?\n", "", path.read_text("latin-1"))
    text = re.split(r"(?im)^\s*d(?:one)?\s*$", text)[0]
    text = re.sub(r"(?im)^\s*(@|only\s|set\s|g\w*\s+[-+]?\d\s).*$", "", text)
    text = re.sub(r"(?im)^(\s*au\w*\s[^=\n]*=).*$", r"\g<1>0", text)  # after such a step they would overflow
    text = re.sub(r"(?im)^\s*w\w*\s+(?=\w)", "par ", text)
    text = re.sub(r"(?i)\b(ran|normal)\(", r"\1_mean(", text) + "\nran_mean(a)=a/2\nnormal_mean(a,b)=a"
    for name, value in (values or {}).items():
        text = re.sub(rf"(?im)^(\s*p\w*\s.*?(?<!\w){name}=)[^\s,]+", rf"\g<1>{value!r}", text)
    text += "".join(f"\ninit {name}={value!r}" for name, value in (start or {}).items())
    method = "discrete,total=1" if discrete else f"euler,dt={STEP},total={STEP}"
    text += f"\n@ meth={method},t0={time},trans={time},bound=1e300\ndone\n"
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "model.ode").write_text(text, "latin-1")
        for table in path.parent.glob("*.tab"):
            Path(folder, table.name).write_bytes(table.read_bytes())
        subprocess.run(["xppaut", "model.ode", "-silent"], cwd=folder, capture_output=True, timeout=60)
        output = Path(folder, "output.dat")
        rows = np.loadtxt(output, ndmin=2)[:, 1 : size + 1] if output.exists() else []
    return (rows[0], rows[1] if discrete else (rows[1] - rows[0]) / STEP) if len(rows) > 1 else None


def verdict(path):
    try:
        model = ba.read_model(path)
    except ba.ModelError as error:
        if feature := FEATURE.search(str(error)):
            return "refused", (feature[1] or feature[2]).strip()
        return "DIFFERS" if euler_step(path, 1) else "broken for both", str(error).partition(": ")[2].splitlines()[0]
    random = np.random.default_rng(0)
    moved = {name: value + random.uniform(0.01, 0.1) for name, value in model.initial.items()}
    notices = " ".join(model.notices)
    values, time = model.parameters if "(events)" in notices else {}, LATE * ("after the stimulus" in notices)
    if "nothing depends" in notices or (time and model.period):
        return "read, with no judge", ""
    differs = "differs, as a notice says" if "XPPAUT takes" in notices else "DIFFERS"
    for start in (moved,) if values else (None, moved):
        state = start or model.initial
        if not (theirs := euler_step(path, len(state), start, model.discrete, time, values)):
            return "read, with no judge", "xppaut's step overflows, or it cannot run the file"
        x = np.array(list(state.values()))
        if not np.allclose(x, theirs[0], rtol=2e-7, atol=0):
            return differs, "initial state"
        if not np.allclose(model.rhs(state), theirs[1], rtol=1e-6, atol=1e-12 + 2e-7 * np.abs(x) / STEP):
            return differs, "vector field"
    return "agrees", f"{len(model.variables)} states"


def main(folder="/usr/share/doc/xppaut"):
    tally = Counter()
    for path in sorted({path.read_bytes(): path for path in Path(folder).rglob("*.[oO][dD][eE]")}.values()):
        outcome, detail = verdict(path)
        tally[outcome] += 1
        print(f"{outcome:26}{path.relative_to(folder)!s:36} {detail}")
    print(", ".join(f"{count} {outcome}" for outcome, count in tally.most_common()))
    return 0 if tally["agrees"] and not tally["DIFFERS"] else 1


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
