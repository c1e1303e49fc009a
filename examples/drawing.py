"""What the scripts with figures share: writing the figures that the command line names."""

import sys
from pathlib import Path

import matplotlib.pyplot as plt


def draw(paper, figures):
    """Write figures/PAPER-NAME.png for each name given, or for all. Each of `figures` returns axes or a figure."""
    if unknown := set(sys.argv[1:]) - set(figures):
        sys.exit(f"There is no figure {min(unknown)}. Choose from: {' '.join(figures)}")
    Path("figures").mkdir(exist_ok=True)
    for name in sys.argv[1:] or figures:
        figures[name]().figure.savefig(path := f"figures/{paper}-{name}.png", dpi=200)
        plt.close()
        print(path)
