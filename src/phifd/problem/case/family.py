"""Families of cases: the table [random], from which a seed draws one member."""

import hashlib

from phifd._util import files
from phifd.errors import InputError, error_context
from phifd.expressions import parser


def draw(table: object, member: int) -> dict[str, float]:
    """For each name of a table [random], a value that is uniform in its range.

    It comes from the SHA-256 of the member's number and the name. So no release of NumPy can change
    it, and neither can the order of the names or a new one among them.
    """
    if member < 0:
        raise InputError(f"members are numbered from 0, got {member}")
    values = {}
    for name, given in files.table(table).items():
        with error_context(name):
            low, high = _range(given)
        bits = int.from_bytes(hashlib.sha256(f"{member} {name}".encode()).digest()[:6])
        values[name] = low + (high - low) * bits / 2**48
    return values


def _range(given: object) -> tuple[float, float]:
    if not (isinstance(given, list) and len(given) == 2):
        raise InputError(f"expected a range such as [0.2, 0.4], got {given!r:.60}")
    low, high = (parser.parse(end, {}).value for end in given)
    if low is None or high is None or low > high:
        raise InputError(f"the range {given!r:.60} must run from low to high")
    return low, high
