"""Take the pictures of the researcher's tutorial, from the files that its commands write.

python -m benchmarks.researcher_pictures FOLDER

Follow docs/tutorials/researcher.md in FOLDER first, and run benchmarks.picture_credits afterwards.
This needs chromium and chromedriver.
"""

import argparse
import io
from pathlib import Path

from PIL import Image

from benchmarks.tables import FIGURES
from tests.chromium import open_browser


def top_of_report(page: Path) -> Image.Image:
    """From the scores' heading down to their profile."""
    with open_browser("--hide-scrollbars", "--window-size=1160,1200") as browser:
        browser.get(page.as_uri())
        first, last = (browser.find_element("css selector", x).rect for x in ("main", ".profile"))
        whole = Image.open(io.BytesIO(browser.get_screenshot_as_png()))
    return whole.crop((0, first["y"] - 8, whole.width, last["y"] + last["height"] + 8))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    folder = parser.parse_args().folder.resolve()
    pictures = {
        "curve": Image.open(folder / "curve.png"),
        "scores": top_of_report(folder / "scored" / "report.html"),
    }
    for name, picture in pictures.items():
        small = picture.convert("RGB").quantize(128, dither=Image.Dither.NONE)
        small.save(FIGURES / f"researcher-{name}.png", optimize=True)


if __name__ == "__main__":
    main()
