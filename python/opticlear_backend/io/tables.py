"""Read a table of numbers from text, as programs, spreadsheets and people write it."""

import csv
import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from .. import bounds
from ..errors import InputError
from .planes import Plane, even_step, plane_of

_NUMBER = re.compile(r"[-+]?(?:(?:[0-9]+[.,]?[0-9]*|[.,][0-9]+)(?:[ed][-+]?[0-9]+)?|nan|inf(?:inity)?)", re.I)
_FIGURES = re.compile(r"(?:[-+0-9.,;|\"\sed]|nan|inf|true|false)+", re.I)
_PLAIN = str.maketrans("\u2212\u00a0\u202f\u2009", "-   ", "\u200b")  # a minus sign, and odd spaces
_FLOAT = str.maketrans(",dD", ".ee")  # decimal commas, and Fortran's exponents
_TRUTHS = {"true": "1", "false": "0"}
_COMMENTS = ("#", "%", "//")

Splitter = Callable[[str], list[str]]


@dataclass(frozen=True)
class _Line:
    number: int
    text: str


def parse_table(text: str) -> Plane:
    """The rows of finite numbers in `text`. Titles above them, comments and blank lines are skipped."""
    written = [
        _Line(number, line)
        for number, line in enumerate(text.translate(_PLAIN).split("\n"), 1)
        if line.strip(' \t,;|"')
    ]
    lines = [line for line in written if not _is_comment(line.text)]
    split = _splitter(lines)
    widths = [len(split(line.text)) for line in lines]
    if sum(widths) > bounds.MAX_ARRAY_CELLS:
        raise InputError(
            f"It has more than the limit of {bounds.MAX_ARRAY_CELLS:,} values. Use a coarser pitch."
        )
    first = _first_row(lines, split, widths)
    lines, widths = lines[first:], widths[first:]
    _check_decimal_marks(lines, split)
    indent = min(next(place for place, cell in enumerate(split(line.text)) if cell) for line in lines)
    rows = [_row(line, split(line.text), indent) for line in lines]
    usual = Counter(map(len, rows)).most_common(1)[0][0]
    for line, row in zip(lines, rows, strict=True):
        if len(row) != usual:
            raise InputError(
                f"Line {line.number} has {len(row)} values, where other lines have {usual}. "
                "Give every row the same length, and start a title or a note with #."
            )
    table = np.array(rows)
    plane = plane_of(table, _headings(written[: written.index(lines[0])], split, usual))
    if plane.steps is None:
        _check_unlabelled(table, lines[0].number)
    return plane.noting(f"The values start in column {indent + 1}.") if indent else plane


def _headings(titles: Sequence[_Line], split: Splitter, count: int) -> list[str]:
    """The cells of the last line above the numbers that has one for each column. It may be a comment."""
    for line in reversed(titles):
        text = re.sub(r" +(?=[(\[])", "", line.text.lstrip(" \t#%/"))  # a unit stays with its name
        for cells in (split(text), re.split(r"[\s,;]+", text)):
            if len(named := [cell for cell in cells if cell]) == count:
                return named
    return []


def _is_comment(line: str) -> bool:
    # A spreadsheet's error values, such as #N/A and #DIV/0!, are no comments.
    return line.lstrip().startswith(_COMMENTS) and not re.match(r"\s*#(N/A|[A-Z/0]+[!?]|#+[,;\t])", line)


def _splitter(lines: Sequence[_Line]) -> Splitter:
    """How to split a line into cells, going by the longest line of figures."""
    longest = sorted((line.text.strip() for line in lines), key=len, reverse=True)
    sample = next((text for text in longest if not _FIGURES.sub("", text)), longest[0] if longest else "")
    bare = re.sub(r'"[^"]*"', "0", sample)
    spaced = re.search(r"[^\s,]\s+[^\s,]", bare)  # then a comma, if any, is a decimal mark
    delimiter = next((mark for mark in ";|" if mark in bare), None)
    if delimiter is None and "," in bare and not spaced:
        delimiter = ","
    elif delimiter is None and "\t" in bare and not re.search(r"[^\s] +[^\s]", bare):
        delimiter = "\t"

    def split(line: str) -> list[str]:
        if delimiter is None:
            cells = line.replace('"', " ").split()
        else:
            cells = _unquoted(line, delimiter) if '"' in line else line.split(delimiter)
            cells = [cell.strip() for cell in cells]
        while cells and not cells[-1]:
            cells.pop()
        return cells or [line]

    return split


def _unquoted(line: str, delimiter: str) -> list[str]:
    try:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        return [line]


def _is_number(cell: str) -> bool:
    return cell.lower() in _TRUTHS or (len(cell) < 400 and _NUMBER.fullmatch(cell) is not None)


def _first_row(lines: Sequence[_Line], split: Splitter, widths: Sequence[int]) -> int:
    """Where the titles end. A line that may be a row with a mistake in it is no title."""
    usual = Counter(widths).most_common(1)[0][0] if widths else 0
    for index, line in enumerate(lines):
        cells = [cell for cell in split(line.text) if cell]
        numbers = sum(map(_is_number, cells))
        words = len(cells) - numbers
        is_garbled = len(cells) > 1 and all(re.match(r"[-+]?[.,]?[0-9]", cell) for cell in cells)
        is_garbled |= len(re.findall(r"[0-9.,]+", line.text)) >= usual > 2 and not _FIGURES.sub("", line.text)
        vocabulary = {cell for cell in cells if cell.isalpha() and not _is_number(cell)}
        is_sentence = len(vocabulary) > max(numbers, 1)
        fits = (numbers or is_garbled) and widths[index] == usual and not is_sentence
        if not words or numbers > max(words, 2) or fits:
            return index
        if is_garbled and len(cells) == 1:  # a row with another delimiter
            return index
    example = f" Line {lines[-1].number} is {lines[-1].text[:40]!r}." if lines else ""
    raise InputError(f"It has no rows of numbers.{example} Give one row of plain numbers on each line.")


def _check_decimal_marks(lines: Sequence[_Line], split: Splitter) -> None:
    """Where both marks occur, one of them may group thousands."""
    point = next((line for line in lines if "." in line.text), None)
    comma = point and next((line for line in lines if "," in "".join(split(line.text))), None)
    if point and comma and all(map(_is_number, filter(None, split(point.text) + split(comma.text)))):
        raise InputError(
            f"Line {point.number} has a decimal point, and line {comma.number} has a comma inside a number. "
            "Use one decimal mark, and no separator for thousands."
        )


def _row(line: _Line, cells: list[str], indent: int) -> NDArray[np.float64]:
    cells = cells[indent:]
    try:
        if not line.text.isascii() or "_" in line.text:  # Python's float would take 1_0
            raise ValueError
        row = np.array(cells, np.float64)
    except ValueError:
        row = np.array([_value(line, indent + place, cell) for place, cell in enumerate(cells, 1)])
    for place in np.flatnonzero(~np.isfinite(row))[:1]:
        raise InputError(
            f"Line {line.number}, column {indent + place + 1} is {cells[place][:40]}. Give a finite number."
        )
    return row


def _value(line: _Line, column: int, cell: str) -> float:
    if not _is_number(cell):
        what = f"is {cell[:40]!r}, which is not a number" if cell else "is empty"
        raise InputError(
            f"Line {line.number}, column {column} {what}. Give a number in every cell, and no row labels."
        )
    return float(_TRUTHS.get(cell.lower(), cell).translate(_FLOAT))


def _check_unlabelled(table: NDArray[np.float64], first_line: int) -> None:
    """Row or column numbers, as pandas writes by default, would pass for data. So would coordinates."""
    for name, lines in ((f"Line {first_line}", table), ("The first column", table.T)):
        values = lines[0]
        if len(values) > 3 and values[0] in (0, 1) and (np.diff(values) == 1).all():
            raise InputError(
                f"{name} counts {values[0]:g}, {values[1]:g}, {values[2]:g}, ..., like labels and not like "
                "data. Save the array without them (in pandas: header=False, index=False), or as .npy."
            )
        if len(lines) > 1 and len(values) > 6 and even_step(values[1:]) and not even_step(lines[1, 1:]):
            raise InputError(
                f"{name} goes {values[1]:g}, {values[2]:g}, {values[3]:g}, ..., like coordinates and not "
                "like data. Save the values alone, or rows of x, y and value."
            )
