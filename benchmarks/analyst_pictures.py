"""Take the pictures of the analyst's tutorial, from the pages that its commands write.

python -m benchmarks.analyst_pictures FOLDER

Follow docs/tutorials/analyst.md in FOLDER first. This needs chromium and chromedriver.
"""

import argparse
import io
import shutil
from pathlib import Path

from PIL import Image
from selenium import webdriver

from tests.chromium import FLAGS

FIGURES = Path(__file__).parents[1] / "docs" / "figures"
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
    options = webdriver.ChromeOptions()
    options.binary_location = shutil.which("chromium") or ""
    for flag in (*FLAGS, "--no-sandbox", "--hide-scrollbars", "--window-size=960,3600"):
        options.add_argument(flag)
    service = webdriver.ChromeService(shutil.which("chromedriver"))
    with webdriver.Chrome(options, service) as browser:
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
