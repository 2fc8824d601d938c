"""Rejoin a header in which `TIME` stands over `STAMP`, with the names in a row near them."""

import re
from itertools import pairwise

from fidiag._readers.formats.cells import Row, is_word
from fidiag._readers.time.names import names_time
from fidiag._readers.units import is_unit, split_bracket

_SECOND_HALF = re.compile(r"(?i)-?(?:stamp|marke|stempel)\b.*")


def rejoined(above: list[Row], numeric: list[int]) -> tuple[list[Row], int | None]:
    """The rows with one row of names that has the times too, and its number if it was split."""
    width = max(numeric, default=0) + 1
    padded = {n: cells + [""] * (width - len(cells)) for n, cells in above[-6:]}
    for upper, lower in pairwise(padded):
        times = [at for at in numeric if _SECOND_HALF.fullmatch(padded[lower][at])]
        labels = [f"{padded[upper][at]} {padded[lower][at]}" for at in times if padded[upper][at]]
        if label := next(filter(names_time, labels), ""):
            break
    else:
        return above, None
    signals = [at for at in numeric if at not in times]
    over = [n for n in (upper - 1,) if n in padded and not any(padded[n][at] for at in times)]
    chosen = max(
        [*over, lower, upper], key=lambda n: sum(_is_name(padded[n][at]) for at in signals)
    )
    rows = dict(above)
    for number in (upper, lower):
        rows[number] = [cell * (at in signals) for at, cell in enumerate(padded[number])]
    rows[chosen] = [
        label
        if at in times
        else cell or (at not in signals) * "".join(padded[upper][at:][:1] + padded[lower][at:][:1])
        for at, cell in enumerate(padded[chosen])
    ]
    if over == [chosen]:
        del rows[upper]  # what is left in it goes on the names, and would pass for units
    return list(rows.items()), chosen


def _is_name(cell: str) -> bool:
    return is_word(cell) and not is_unit(cell) and bool(split_bracket(cell)[0])
