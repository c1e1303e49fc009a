"""Put small copies of the figures that the manual shows into docs/images/. `make gallery` runs this."""

import re
from pathlib import Path

from PIL import Image

DOCS = Path(__file__).parent


def shrink(figure, name, scale):
    image = Image.open(Path("figures") / figure).convert("RGB")
    image = image.resize([round(scale * side) for side in image.size], Image.Resampling.LANCZOS)
    image = image.quantize(200, Image.Quantize.MAXCOVERAGE, kmeans=2, dither=Image.Dither.NONE)
    image.save(DOCS / "images" / name, optimize=True)


if __name__ == "__main__":
    (DOCS / "images").mkdir(exist_ok=True)
    pages = "".join((DOCS / page).read_text("utf-8") for page in ("gallery.md", "forcing-and-maps.md"))
    for name in re.findall(r"images/([\w-]+\.png)", pages):
        shrink(name, name, 0.65)
    shrink("leslie-gower-generalist-5.png", "atlas.png", 0.75)  # for the README
