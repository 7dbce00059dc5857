"""Whether a sheet of an xlsx file fits in memory. calamine ends the process if it does not."""

import re
import zipfile
from contextlib import suppress
from xml.etree import ElementTree

from pyhog._machine import limits

MOST_CELLS = 200_000_000
"""In the rectangle from A1 to a sheet's last row and column, which calamine holds whole."""
BYTES_PER_CELL = 100
BLOCK_BYTES, MOST_TAG_BYTES, MOST_INDEX_BYTES = 1 << 20, 256, 1 << 24
# A cell that only has a format is an empty element, which calamine leaves out.
_FILLED = re.compile(rb"""r=(?<=\sr=)["']([A-Z]+)(\d+)[^<>]*+(?<!/)>(?=<[^/]|[^<])""")


def _members(archive: zipfile.ZipFile, sheet: str) -> list[zipfile.ZipInfo]:
    """That which holds the sheet; or all that might, if the workbook's index does not say."""

    def entries(name: str) -> list[dict[str, str]]:
        with archive.open(name) as file:
            elements = ElementTree.fromstring(file.read(MOST_INDEX_BYTES)).iter()
        return [{key.rpartition("}")[2]: text for key, text in e.items()} for e in elements]

    with suppress(KeyError, ValueError, ElementTree.ParseError):
        (link,) = (
            e["id"] for e in entries("xl/workbook.xml") if e.get("name") == sheet and "id" in e
        )
        (path,) = (
            e["Target"] for e in entries("xl/_rels/workbook.xml.rels") if e.get("Id") == link
        )
        return [archive.getinfo(f"xl/{path.removeprefix('/').removeprefix('xl/')}")]
    return [each for each in archive.infolist() if each.filename.startswith("xl/worksheets/")]


def require_room(archive: zipfile.ZipFile, sheet: str) -> None:
    for member in _members(archive, sheet):
        rows, last, tail = 0, b"", b""
        with archive.open(member) as file:
            while block := file.read(BLOCK_BYTES):
                if found := _FILLED.findall(tail + block):
                    letters, digits = map(set, zip(*found, strict=True))
                    rows = max(rows, *map(int, digits))
                    last = max(last, *letters, key=lambda name: (len(name), name))
                tail = block[-MOST_TAG_BYTES:]
                cells = rows * sum((c - 64) * 26**n for n, c in enumerate(reversed(last)))
                if cells > MOST_CELLS:
                    raise ValueError(
                        f"has a sheet that reaches {last.decode():.9}{rows}, past the limit of "
                        f"{MOST_CELLS:,} cells; save it as CSV"
                    )
                if not limits.has_room_for(BYTES_PER_CELL * cells + member.file_size):
                    raise MemoryError("has a sheet that does not fit in memory; save it as CSV")
