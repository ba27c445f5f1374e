"""Writes the cities' credits into the metadata of the manual's pictures, whose pixels stay.

python -m benchmarks.picture_credits      after a picture is added or drawn again
"""

from pathlib import Path

from PIL import Image
from PIL.PngImagePlugin import PngInfo

from benchmarks.tables import FIGURES
from erm_env import load_scenario
from erm_env.credits import credit_lines
from erm_env.files import atomic_path

# The real cities in each picture. One of made-up cities has none.
CITIES: dict[str, tuple[str, ...]] = {
    "analyst-answer.png": (),
    "analyst-check.png": (),
    "analyst-hours.png": (),
    "attention.png": ("nashville-v2",),
    "cities.png": (
        *("san-francisco-service", "nashville-service", "virginia-beach"),
        *("auckland", "edmonton", "manhattan"),
    ),
    "kilometres.png": ("san-francisco-service", "nashville-service"),
    "learning.png": ("nashville",),
    "replay.gif": ("nashville",),
    "researcher-curve.png": (),
    "researcher-scores.png": (
        *("san-francisco-service", "nashville-service", "virginia-beach"),
        *("auckland", "edmonton", "manhattan"),
    ),
    "results.png": ("nashville", "seattle", "nashville-ems", "san-francisco"),
}


def credit_for(picture: str) -> str:
    cities = CITIES[picture]
    return "\n".join(f"{city}. {' '.join(credit_lines(load_scenario(city)))}" for city in cities)


def credit_in(path: Path) -> str:
    with Image.open(path) as image:
        return image.info.get("Copyright") or image.info.get("comment", b"").decode()


def write_credit(path: Path, credit: str) -> None:
    with atomic_path(path) as scratch, Image.open(path) as image:
        if image.format == "GIF":
            image.save(scratch, "GIF", save_all=True, comment=credit.encode())
        else:
            (about := PngInfo()).add_itxt("Copyright", credit)
            image.save(scratch, "PNG", pnginfo=about, dpi=image.info.get("dpi"))


def main() -> None:
    for path in sorted(FIGURES.iterdir()):
        if path.name not in CITIES:
            raise SystemExit(f"Error: add {path.name} to CITIES in {__file__}.")
        if credit_in(path) != (credit := credit_for(path.name)):
            write_credit(path, credit)
            print(f"Credited {path.name}")


if __name__ == "__main__":
    main()
