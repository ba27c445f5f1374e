"""Opening a user's file: compression, encoding and JSON."""

import codecs
import gzip
import io
import json
import os
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any, cast

import charset_normalizer

FilePath = str | os.PathLike[str]

MAX_JSON_BYTES = 150_000_000  # JSON is parsed whole, at about ten times its size in memory
MAX_TEXT_BYTES = 20_000_000_000
BLOCK_BYTES = 1 << 20
BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
DAMAGE = (OSError, EOFError, zlib.error, zipfile.BadZipFile, NotImplementedError)


def split_part(path: Path) -> tuple[Path, str | None]:
    """`city.gpkg#stations` names one layer or sheet of a file."""
    file, mark, part = str(path).rpartition("#")
    return (
        (Path(file), part) if mark and not path.exists() and Path(file).is_file() else (path, None)
    )


@contextmanager
def open_bytes(path: Path) -> Iterator[IO[bytes]]:
    """The file's bytes, unpacked if it is gzip or a zip of one file."""
    if not path.is_file():
        raise ValueError(f"{path} is not a file. Check the path.")
    try:
        with path.open("rb") as raw:
            magic = raw.read(4)
            raw.seek(0)
            if magic.startswith(b"\x1f\x8b"):
                with gzip.GzipFile(fileobj=raw) as unpacked:
                    yield cast(IO[bytes], unpacked)
            elif magic == b"PK\x03\x04" and (member := _only_member(path, zipfile.ZipFile(raw))):
                with zipfile.ZipFile(raw).open(member) as unzipped:
                    yield unzipped
            else:
                raw.seek(0)
                yield raw
    except DAMAGE as error:
        raise ValueError(f"{path} cannot be read: {error}. It may be cut short.") from error


def _only_member(path: Path, archive: zipfile.ZipFile) -> str | None:
    """The name of the one file in the archive, or None if it is an Excel workbook."""
    if "[Content_Types].xml" in archive.namelist():
        return None
    members = [m for m in archive.infolist() if not (m.is_dir() or "__MACOSX" in m.filename)]
    if len(members) != 1 or members[0].flag_bits & 1:
        raise ValueError(
            f"{path} is an archive of {len(members)} files, or is encrypted. Unpack it and give "
            "one file, or a zipped shapefile."
        )
    return members[0].filename


def find_encoding(path: Path) -> tuple[str, bool]:
    """The file's encoding, and whether that is a guess among legacy code pages."""
    with open_bytes(path) as file:
        block = file.read(BLOCK_BYTES)
        for mark, encoding in BYTE_ORDER_MARKS:
            if block.startswith(mark):
                return encoding, False
        even, odd = block[0:2000:2].count(0), block[1:2000:2].count(0)
        if abs(even - odd) > len(block[:2000]) / 8:
            return ("utf-16-be" if even > odd else "utf-16-le"), False
        decoder = codecs.getincrementaldecoder("utf-8")()
        try:
            while block and file.tell() <= MAX_TEXT_BYTES:
                decoder.decode(block)
                block = file.read(BLOCK_BYTES)
        except UnicodeDecodeError:
            return _code_page(block), True
    if block:
        raise ValueError(f"{path} holds over {MAX_TEXT_BYTES:,} bytes. Export fewer rows.")
    return "utf-8-sig", False


def _code_page(block: bytes) -> str:
    sample = b"\n".join([line for line in block.splitlines() if not line.isascii()][:200])
    text = sample.decode("cp1252", "replace")
    # Western text has an accent here and there; other scripts have whole words of high bytes.
    if "???" not in text.replace("?", "").encode("ascii", "replace").decode():
        return "cp1252"
    best = charset_normalizer.from_bytes(sample).best()
    return best.encoding if best else "cp1252"


@contextmanager
def open_text(path: Path, encoding: str) -> Iterator[io.TextIOWrapper]:
    with open_bytes(path) as file, io.TextIOWrapper(file, encoding, "replace", "") as text:
        yield text


def read_json(path: Path, encoding: str | None = None) -> Any:
    with open_text(path, encoding or find_encoding(path)[0]) as file:
        text = file.read(MAX_JSON_BYTES + 1)
    if len(text) > MAX_JSON_BYTES:
        raise ValueError(
            f"{path} is over {MAX_JSON_BYTES // 10**6} MB, the limit for JSON. Give calls as CSV "
            "or Parquet, and roads as an OpenStreetMap .pbf extract."
        )
    try:
        return json.loads(text.strip("\ufeff\x1a\0"))
    except (json.JSONDecodeError, RecursionError) as error:
        raise ValueError(f"{path} is not valid JSON: {error}. Export it again.") from error


def looks_like_json(path: Path, encoding: str) -> bool:
    with open_text(path, encoding) as file:
        start = "".join(file.read(4096).lstrip("\ufeff").split())
    return start.startswith(('{"', "[{", "[[", "{}", "[]"))


def geojson_features(path: Path, document: Any) -> list[dict[str, Any]]:
    """The features of any GeoJSON object, each with `geometry` and `properties`."""
    kind = document.get("type") if isinstance(document, dict) else None
    features = document.get("features") if kind == "FeatureCollection" else [document]
    if not (kind and isinstance(features, list) and all(isinstance(f, dict) for f in features)):
        raise ValueError(f"{path} is JSON but not GeoJSON. Export it as GeoJSON.")
    if kind not in ("FeatureCollection", "Feature"):
        return [{"geometry": document, "properties": {}}]
    return [
        {
            "geometry": feature.get("geometry"),
            "properties": held if isinstance(held := feature.get("properties"), dict) else {},
        }
        for feature in features
    ]


def service_notes(path: Path, document: Any) -> list[str]:
    """What a map service says of its own answer: an error, or that it is cut short."""
    if not isinstance(document, dict):
        return []
    if isinstance(error := document.get("error"), dict):
        raise ValueError(
            f"{path} holds a server's error, not data: {str(error.get('message'))[:200]!r}. "
            "Download it again."
        )
    holders = (document, document.get("properties"))
    if any(isinstance(each, dict) and each.get("exceededTransferLimit") for each in holders):
        return [
            f"{path.name} is cut short: the server sent only its first features "
            "(exceededTransferLimit). Download the whole layer."
        ]
    return []


def declared_crs(document: Any) -> str | None:
    try:
        return str(document["crs"]["properties"]["name"])
    except (KeyError, TypeError):
        return None
