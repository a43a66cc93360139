"""Polygons in a text file: a vertex on each line, and a blank line between two polygons."""

import itertools
import re
from typing import NamedTuple

import numpy as np

from phifd._util.arrays import Floats
from phifd.errors import InputError, warn
from phifd.shapes.formats.plain_text import lines_of
from phifd.shapes.polytopes.planar import outermost

_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eEdD][-+]?\d+)?")
_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_QUOTED_CSV = re.compile(r'\s*("[^"]*"|[^",]*)(,("[^"]*"|[^",]*))+\s*')
_CELL_ERROR = r"#(?:[A-Z/0]+[!?]|N/?[AV]\b)"  # a spreadsheet's #DIV/0! or #N/A is no comment
_POLYGON = "ring|loop|polygon|contour|part|hole|outline|outer|inner"  # words that announce one
_DECORATION = str.maketrans(dict.fromkeys("\"'()[]{}", " ") | {"|": ";"})

Ring = list[tuple[float, float]]


class Line(NamedTuple):
    """A line of the file, without its comment, and the fields that it splits into."""

    number: int
    text: str
    fields: list[str]

    def error(self, cause: str) -> InputError:
        return InputError(f"line {self.number}: {cause}")


def read_vertex_table(data: bytes) -> list[Floats]:
    """The polygons. One ends at a blank line, a caption, a row of NaN, or back at its start."""
    header, body = _header_and_body(_rows(lines_of(data)))
    places = [place for place, row in enumerate(body) if _is_vertex(row)]
    vertices = [body[place] for place in places]
    if not vertices:
        raise InputError("expected a vertex on each line, as two numbers x and y")
    x, y, names = _columns(header, vertices)
    _check_decimal_marks([(row, row.fields[column]) for row in vertices for column in (x, y)])
    # In a file with a blank line after every vertex, it takes two to end a polygon.
    steps = np.diff(places, prepend=-len(body))
    usual_step = steps[1:].min(initial=len(body))
    rings: dict[int, Ring] = {}  # by the line on which each begins
    ring: Ring = []
    last_name = None
    for row, step in zip(vertices, steps, strict=True):
        name = [row.fields[column].casefold() for column in names]
        interrupted = name != last_name if names else step > usual_step
        if not ring or interrupted or _is_closed(ring):
            ring = rings[row.number] = []
        last_name = name
        ring.append((_number(row, x), _number(row, y)))
    _check_rings(rings)
    return [np.array(ring) for ring in rings.values()]


def _rows(lines: list[str]) -> list[Line]:
    """The fields of each line. A comment is no row, unless it announces a polygon or columns."""
    rows = []
    for number, line in enumerate(lines, 1):
        text, *comment = re.split(rf"(?!{_CELL_ERROR})#|//|^\s*%", line, maxsplit=1)
        if text.strip() or not comment or re.search(rf"(?i)\b({_POLYGON})\b", comment[0]):
            rows.append(Line(number, text, _fields(text)))
        elif re.fullmatch(r"(?i)(\W*[xyz]\b){2,3}\s*", comment[0]):  # as NumPy's savetxt writes it
            rows.append(Line(number, text, _fields(comment[0])))
    return rows


def _fields(text: str) -> list[str]:
    """Commas separate the fields, unless something else does: then they are decimal commas."""
    quoted = '"' in text and _QUOTED_CSV.fullmatch(text)
    if quoted:
        text = re.sub(r'("[^"]*")|,', lambda found: found[1] or ";", text)
    text = text.translate(_DECORATION).strip()
    # The spaces within a title or a name, such as `X (mm)`, are no separators.
    wordless = re.sub(r"(?<![\d.])[^\W\d][^,;\t]*", "a", text)
    if not (quoted or re.search(r";|[^\s,]\s+[^\s,]", wordless)):
        text = text.replace(",", ";")
    separator = ";" if ";" in text else r",?\t" if "\t" in text else r",?\s+,?\s*"
    fields = [field.strip() for field in re.split(separator, text.rstrip(",;"))]
    return [] if {field.lower() for field in fields} <= {"", "nan"} else list(filter(None, fields))


def _header_and_body(rows: list[Line]) -> tuple[list[str], list[Line]]:
    """The titles of the columns, if there are any, and the rows below all titles."""
    top = list(itertools.takewhile(_may_be_title, rows))
    for place, row in reversed(list(enumerate(top))):
        if _is_header(row.fields):
            return row.fields, rows[place + 1 :]
    return [], rows[len(top) :]


def _may_be_title(row: Line) -> bool:
    """Whether a row may be a title, such as `NACA 0012`, and not a vertex with a mistyped x."""
    if not _is_vertex(row):
        return True
    words = [field for field in row.fields if re.fullmatch(r"(?i)(?!nan|inf)[^\W\d]{3}\D*", field)]
    return row.fields[0] in words and 2 * len(words) >= len(row.fields)


def _is_vertex(row: Line) -> bool:
    """Whether a row is meant as a vertex. A mistyped vertex must not pass for a caption."""
    cells = [*row.fields[:-1], *re.split(r"(?<=\D),", "".join(row.fields[-1:]))]
    numbers = sum(bool(re.match(rf"[-+]?[.,]?\d|{_CELL_ERROR}", cell)) for cell in cells)
    like_a_caption = re.match(rf"(?i)\W*({_POLYGON})\w*[\s#:]", row.text)  # such as `hole 1`
    return numbers > (1 if like_a_caption else 0)


def _is_header(fields: list[str]) -> bool:
    return {"x", "y"} <= set(map(_title, fields))


def _title(field: str) -> str:
    """x for `X (mm)` and `x_coord`."""
    return re.split(r"[\W_]", field.lower())[0]


def _columns(header: list[str], vertices: list[Line]) -> tuple[int, int, list[int]]:
    """The columns of x and y, and those that name the polygon."""
    first, width = vertices[0], len(vertices[0].fields)
    for row in vertices:
        if len(row.fields) != width or width < 2:
            wanted = f"{width} values as on line {first.number}" if width > 1 else "x and y"
            raise row.error(f"expected {wanted}, got {' '.join(row.fields)!r:.60}")
    columns = [set(column) for column in zip(*(row.fields for row in vertices), strict=True)]
    titles = list(map(_title, header))
    if len(titles) == width - 1 >= 2 and len(columns[0]) == len(vertices):
        titles.insert(0, "")  # the unnamed index that pandas and R write
    if len(titles) != width:  # Units or remarks stand between the titles, or there are none.
        titles = [title for title in titles if title in ("x", "y", "z")]
    if len(titles) != width:
        titles = ["x", "y", "z"][:width]
    if len(titles) != width or ("z" in titles and len(columns[titles.index("z")]) > 1):
        raise first.error(
            f"its {width} values are not x, y and one constant z; name the columns in a header, "
            "and write decimals with a point"
        )
    names = [column for column, title in enumerate(titles) if re.fullmatch(_POLYGON, title)]
    return titles.index("x"), titles.index("y"), names


def _check_decimal_marks(numbers: list[tuple[Line, str]]) -> None:
    """1,250 has a decimal comma only if another number shows that the file uses one.

    In such a file, it is 1.250 that is in doubt.
    """
    commas = any("," in text and not _THOUSANDS.fullmatch(text) for _, text in numbers)
    for row, text in numbers:
        if _THOUSANDS.fullmatch(text) and ("," in text) != commas:
            decimal = re.sub("[.,]", "," if commas else ".", text)
            raise row.error(f"{text} is ambiguous; write {decimal} or {re.sub('[.,]', '', text)}")


def _number(row: Line, column: int) -> float:
    text = row.fields[column]
    if not _NUMBER.fullmatch(text):
        raise row.error(f"{text!r:.40} is not a plain number such as -1250.5")
    if f"({text})" in row.text:
        raise row.error(f"({text}) is ambiguous; write -{text} or {text}")
    number = float(text.lower().replace(",", ".").replace("d", "e"))
    if not np.isfinite(number):
        raise row.error(f"{text:.40} is too large")
    return number


def _is_closed(ring: Ring) -> bool:
    return len(ring) > 3 and ring[0] == ring[-1]


def _check_rings(rings: dict[int, Ring]) -> None:
    """Refuse too short polygons, and warn if a stray blank line may have cut an outline in two."""
    for line, ring in rings.items():
        if len(ring) < 3:
            raise InputError(
                f"line {line}: the polygon that begins here has fewer than three vertices; "
                "a blank line, a caption or a new name ends it"
            )
    polygons = list(rings.values())
    free = [polygons[index] for index in outermost([np.array(ring) for ring in polygons])]
    if len(free) > 1 and not all(map(_is_closed, free)):
        warn(
            f"the file holds {len(free)} separate outlines; if a blank line is not meant to end "
            "one, remove it, and if it is, repeat each outline's first vertex at its end"
        )
