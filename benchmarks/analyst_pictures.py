"""Take the pictures of the analyst's tutorial, from the pages that its commands write.

python -m benchmarks.analyst_pictures FOLDER

Follow docs/tutorials/analyst.md in FOLDER first. This needs chromium and chromedriver.
"""

import argparse
import io
from pathlib import Path

from PIL import Image

from benchmarks.tables import FIGURES
from tests.chromium import open_browser

# Each picture's page, and the first and last element that it shows
PICTURES = {
    "analyst-hours": ("first.html", "#hours", "#hours ~ .pair"),
    "analyst-check": ("validation/report.html", "#districts", "#districts + .pair"),
    "analyst-answer": ("what-if/report.html", ".where h2", ".where .districts"),
}
SPAN = """
const [top, bottom] = [...arguments].map(each => document.querySelector(each));
return [top.getBoundingClientRect().top, bottom.getBoundingClientRect().bottom];
"""


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    folder = parser.parse_args().folder.resolve()
    with open_browser("--hide-scrollbars", "--window-size=960,3600") as browser:
        for name, (page, *ends) in PICTURES.items():
            browser.get((folder / page).as_uri())
            top, bottom = browser.execute_script(SPAN, *ends)
            whole = Image.open(io.BytesIO(browser.get_screenshot_as_png())).convert("RGB")
            picture = whole.crop((0, top - 8, whole.width, bottom + 8))
            picture.quantize(128, dither=Image.Dither.NONE).save(
                FIGURES / f"{name}.png", optimize=True
            )


if __name__ == "__main__":
    main()
