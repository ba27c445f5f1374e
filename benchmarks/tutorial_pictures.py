"""Take a tutorial's pictures, from the files that its commands write.

python -m benchmarks.tutorial_pictures analyst|researcher FOLDER

Follow the tutorial in FOLDER first, and run benchmarks.picture_credits afterwards.
This needs chromium and chromedriver.
"""

import argparse
import io
from pathlib import Path

from PIL import Image

from benchmarks.tables import FIGURES
from tests.chromium import open_browser

WIDTHS = {"analyst": 960, "researcher": 1160}
# Each picture's file and, if that is a page, the first and last element that it shows
PICTURES = {
    "analyst": {
        "hours": ("first.html", "#hours", "#hours ~ .pair"),
        "check": ("validation/report.html", "#districts", "#districts + .pair"),
        "answer": ("what-if/report.html", ".where h2", ".where .districts"),
    },
    "researcher": {"curve": ("curve.png",), "scores": ("scored/report.html", "main", ".profile")},
}


def part_of(page: Path, width: int, ends: list[str]) -> Image.Image:
    with open_browser("--hide-scrollbars", f"--window-size={width},3600") as browser:
        browser.get(page.as_uri())
        first, last = (browser.find_element("css selector", each).rect for each in ends)
        whole = Image.open(io.BytesIO(browser.get_screenshot_as_png()))
    return whole.crop((0, first["y"] - 8, whole.width, last["y"] + last["height"] + 8))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tutorial", choices=PICTURES)
    parser.add_argument("folder", type=Path)
    arguments = parser.parse_args()
    for name, (file, *ends) in PICTURES[arguments.tutorial].items():
        path = arguments.folder.resolve() / file
        picture = part_of(path, WIDTHS[arguments.tutorial], ends) if ends else Image.open(path)
        small = picture.convert("RGB").quantize(128, dither=Image.Dither.NONE)
        small.save(FIGURES / f"{arguments.tutorial}-{name}.png", optimize=True)


if __name__ == "__main__":
    main()
