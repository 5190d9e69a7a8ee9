"""Finding the header and the data among titles, units, totals and footnotes."""

import re
from collections.abc import Collection

from ..ecology.errors import InputError
from .cells import is_missing, is_value, key, show, year_columns, year_of
from .rows import SAMPLE_ROWS, Row, Sheet, name_lines

_MOST_QUOTED = 10  # skipped rows
_SUMMARY = re.compile(r"(grand |sub)?totals?:?|sum:?|mean:?|average:?", re.IGNORECASE)
_REMARK = re.compile(r"#(?!\d|[A-Z/0]+[!?]|N/A)|(?i:sources?|notes?):")
# A failed attempt at a number still marks a row as data, so that it is reported and not taken for a title.
_ATTEMPT = re.compile(
    r"#[A-Z/0]+[!?]|[+-]?inf(inity)?|(\W*|about |approx\.? ?|ca?\.? ?)\d[\d\W]*", re.IGNORECASE
)


def split_table(sheet: Sheet, expected: Collection[str]) -> tuple[Row, list[Row]]:
    """The header and the data rows, all of one width. What is left out goes into the sheet's notes.

    `expected` holds the keys of likely column names, which tell a header from a row of units.
    """
    rows = [row for row in sheet.rows if row.filled]
    if not rows:
        raise InputError(f"{sheet.source} is empty.")
    start = _find_header(rows[:SAMPLE_ROWS], expected)
    if start is None:
        first = next((at for at, row in enumerate(rows) if _is_data(row)), None)
        if first is None:
            raise InputError(
                f"{sheet.source} has no rows of data: it needs a header, then numbers, in 2 or more columns."
            )
        header = Row(rows[first].line, [""] * len(rows[first].cells))
        above, below = rows[:first], rows[first:]
        sheet.notes.append("Found no header, so the columns are named 'column 1', 'column 2' and so on.")
    else:
        above, header, below = rows[:start], rows[start], rows[start + 1 :]
    for row in above:
        _note_skipped(sheet, row, "above the header")
    body = _data_rows(sheet, header, below)
    if empty := sheet.empty_lines(header.line, body[-1].line):
        sheet.notes.append(f"Skipped empty {name_lines(empty)}.")
    return _aligned(sheet, header, body)


def _is_data(row: Row) -> bool:
    cells = row.filled
    values = (is_value(cell) or year_of(cell) is not None or _ATTEMPT.fullmatch(show(cell)) for cell in cells)
    return len(cells) > 1 and any(values) and not _REMARK.match(show(cells[0]))


def _find_header(rows: list[Row], expected: Collection[str]) -> int | None:
    def known(at: int) -> int:
        return sum(key(show(cell)) in expected for cell in rows[at].filled)

    def merit(at: int) -> tuple[int, int, int]:
        return known(at), len({cell for cell in rows[at].filled if show(cell)[0] not in "(["}), at

    # Each row of labels, with the rows of data that follow it; None stands for the top of the file.
    blocks: dict[int | None, list[Row]] = {None: []}
    current = None
    for at, row in enumerate(rows):
        cells = row.filled
        named = current is not None and len(rows[current].filled) >= len(cells)
        across = not named and bool(year_columns(row.cells))
        labels = len(cells) > 1 and not any(map(is_value, cells)) and not any(map(is_missing, cells[1:]))
        # R leaves the first name empty, which leaves one label over two columns.
        lone = at == 0 and len(cells) == 1 and row.cells[0] == "" and not is_value(cells[0])
        joined = row.line == rows[at - 1].line + 1 and len(row.cells) == len(rows[at - 1].cells)
        repeated = current is not None and cells == rows[current].filled
        # Under a recognised header, a row without numbers is a faulty record.
        labels &= bool(known(at)) or current is None or not (known(current) and blocks[current] and joined)
        if (across or lone or (labels and (known(at) or not _is_data(row)))) and not repeated:
            current = at
            blocks[at] = []
        elif _is_data(row):
            blocks[current].append(row)
    best = max(blocks, key=lambda at: (len(blocks[at]), at is not None))
    if best is None or not blocks[best]:
        return None
    for top, block in blocks.items():
        above = top is not None and top < best
        if above and len(block) > 1 and all(is_value(row.filled[0]) for row in block):
            return top  # data are never a title; the second row of labels is reported where it stands
    return max([best, best - 1], key=merit) if blocks.get(best - 1) == [] else best


def _data_rows(sheet: Sheet, header: Row, rows: list[Row]) -> list[Row]:
    valued = [at for at, row in enumerate(rows) if _is_data(row) or is_value(row.filled[0])]
    body, wordy = [], []
    for at, row in enumerate(rows):
        first = show(row.filled[0])
        outside = not valued or not valued[0] <= at <= valued[-1]
        blank_record = len(row.filled) > 1 and not is_missing(first) and is_missing(row.filled[-1])
        mistyped_record = len(row.filled) > 1 and first[0].isdigit()
        if _REMARK.match(first):
            _note_skipped(sheet, row, "a comment")
        elif row.filled == header.filled:
            _note_skipped(sheet, row, "the header again")
        elif _SUMMARY.fullmatch(first):
            _note_skipped(sheet, row, "a summary")
        elif outside and not (blank_record or mistyped_record):
            wordy.append(row)
        else:
            body.append(row)
    for row in wordy[:_MOST_QUOTED]:
        _note_skipped(sheet, row, "no numbers")
    if others := [row.line for row in wordy[_MOST_QUOTED:]]:
        sheet.notes.append(f"Skipped {name_lines(others)} (no numbers).")
    if not body:
        raise InputError(f"{sheet.source} has a header (line {header.line}) but no rows of data.")
    return body


def _aligned(sheet: Sheet, header: Row, body: list[Row]) -> tuple[Row, list[Row]]:
    width = len(header.cells)
    numbered = (len(row.cells) == width + 1 and row.cells[0] == str(at) for at, row in enumerate(body, 1))
    if sheet.delimiter and all(numbered) and any(row.cells[-1] for row in body):
        header, width = Row(header.line, ["", *header.cells]), width + 1  # R's write.table
    if sheet.delimiter:
        usual = max(width, min(len(row.cells) for row in body))
        named = max((at + 1 for at, cell in enumerate(header.cells) if cell), default=width)
        for row in body:
            split_number = len(row.cells) > usual and sheet.delimiter == "," and row.cells[named - 1] != ""
            if any(row.cells[width:]) or (split_number and is_value(row.cells[named - 1]) and _cut(row)):
                raise InputError(
                    f"{sheet.where(row.line)} has {len(row.cells)} cells, but the header has {width}. "
                    f'Put a cell that contains {sheet.delimiter!r} in quotes ("1,234"), or name every column.'
                )
    width = max(len(row.cells) for row in [header, *body])
    header, *body = (Row(row.line, row.cells + [""] * (width - len(row.cells))) for row in [header, *body])
    return header, body


def _cut(row: Row) -> bool:
    """Whether a comma may have cut a number such as 1,234 in two."""
    return bool(re.search(r"(^|,)\d{1,3},\d{3}(,|$)", ",".join(map(show, row.cells))))


def _note_skipped(sheet: Sheet, row: Row, reason: str) -> None:
    text = ", ".join(map(show, row.filled))
    sheet.notes.append(f"Skipped line {row.line} ({reason}): {text[:60] + '…' * (len(text) > 60)!r}.")
