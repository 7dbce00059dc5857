"""Excel's workbooks, through calamine. A sheet goes on as CSV, since it has the same titles,
headers and numbers typed as text."""

import csv
import io
import re
import zipfile
from collections.abc import Iterator
from datetime import timedelta
from itertools import islice
from typing import IO, Any

from pyhog._files import dates, numbers
from pyhog._files.table import Note
from pyhog._machine import limits

OLD_MAGIC = b"\xd0\xcf\x11\xe0"
MOST_CELLS = 200_000_000
"""In the rectangle from A1 to a sheet's last row and column, which calamine holds whole."""
BYTES_PER_CELL = 100
CELLS_IN_BLOCK = 1 << 16
_REFERENCE = re.compile(rb"""\sr=["']([A-Z]+)(\d+)""")


def _require_room(archive: zipfile.ZipFile) -> None:
    """calamine ends the process if memory runs out."""
    for member in archive.infolist():
        if not member.filename.startswith("xl/worksheets/"):
            continue
        rows, last, tail = 0, b"", b""
        with archive.open(member) as sheet:
            while block := sheet.read(1 << 22):
                if found := _REFERENCE.findall(tail + block):
                    letters, digits = map(set, zip(*found, strict=True))
                    rows = max(rows, *map(int, digits))
                    last = max(last, *letters, key=lambda name: (len(name), name))
                tail = block[-32:]
                cells = rows * sum((c - 64) * 26**n for n, c in enumerate(reversed(last)))
                if cells > MOST_CELLS:
                    raise ValueError(
                        f"has a sheet that reaches {last.decode():.9}{rows}, past the limit of "
                        f"{MOST_CELLS:,} cells; save it as CSV"
                    )
                if not limits.has_room_for(BYTES_PER_CELL * cells + member.file_size):
                    raise MemoryError("has a sheet that does not fit in memory; save it as CSV")


def _spelled(value: Any) -> Any:
    if isinstance(value, timedelta):
        value = value.total_seconds() / dates.SECONDS
    return numbers.spelled(value) if isinstance(value, float) else value


def _blocks(sheet: Any) -> Iterator[bytes]:
    rows, step = sheet.iter_rows(), max(100, CELLS_IN_BLOCK // sheet.width)
    while some := list(islice(rows, step)):
        text = io.StringIO()
        csv.writer(text, lineterminator="\n").writerows(map(_spelled, row) for row in some)
        yield text.getvalue().encode()


def as_csv(
    file: IO[bytes], archive: zipfile.ZipFile | None, wanted: str | None
) -> tuple[Iterator[bytes], list[Note]]:
    """The sheet of that name, or else the first that has cells."""
    import python_calamine as calamine

    if archive:
        _require_room(archive)
    file.seek(0)
    try:
        book = calamine.CalamineWorkbook.from_filelike(file)
        names = [
            each.name
            for each in book.sheets_metadata
            if each.typ == calamine.SheetTypeEnum.WorkSheet
        ]
        listed = ", ".join(f"{name!r:.40}" for name in names[:8])
        if wanted is not None and wanted not in names:
            raise ValueError(f"has no sheet named {wanted!r}; it has {listed}")
        sheets = (book.get_sheet_by_name(name) for name in names if wanted in (None, name))
        sheet = next((each for each in sheets if each.width), None)
    except calamine.CalamineError as error:
        raise ValueError(f"is damaged, encrypted or not a workbook: {error}") from None
    if sheet is None:
        raise ValueError("has no rows")
    note = Note(f"Read only the sheet {sheet.name!r} of {listed}; sheet (--sheet) picks one.", True)
    return _blocks(sheet), [note] * (wanted is None and names[-1] != sheet.name)
