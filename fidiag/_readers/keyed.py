"""Part a table that holds many plants by its key column, in one pass."""

import pickle
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Protocol

import numpy as np
import pandas as pd
import pyarrow as pa

from fidiag._errors import FidiagError, counted, warn
from fidiag._readers.formats.opening import _as_written, naming, title
from fidiag._readers.names import find
from fidiag._readers.options import Options
from fidiag._readers.table import HEAD_ROWS, Batch, Cells, Notes, Table, is_text

# A key with more values than this is a measurement or a time.
_MOST_PLANTS = 100_000


class Store(Protocol):
    def add(self, content: bytes) -> slice: ...
    def __getitem__(self, place: slice) -> bytes: ...


@dataclass(frozen=True)
class _Share:
    """A plant's rows of one table. The table itself keeps only its columns and dialect."""

    table: Table
    places: list[slice]


class Keyed(Mapping[str, list[Table]]):
    """Each plant's rows, as a table for each source. Cells stay raw, and rows keep their numbers.

    The rows wait in `store` until they are asked for.
    """

    def __init__(self, sources: Sequence[Any], key: Any, options: Options, store: Store) -> None:
        self._store, self._shares = store, dict[str, list[_Share]]()
        for source in sources:
            with naming(source):
                remarks = self._part(_as_written(source, options), key)
            for remark in remarks:
                warn(f"{title(source)}: {remark}")

    def __len__(self) -> int:
        return len(self._shares)

    def __iter__(self) -> Iterator[str]:
        return iter(self._shares)

    def __contains__(self, plant: object) -> bool:
        return plant in self._shares

    def __getitem__(self, plant: str) -> list[Table]:
        tables = []
        for share in self._shares[plant]:
            # These are this process's own pickles, in a file that has no name.
            parts = [pickle.loads(self._store[place]) for place in share.places]
            rows, *cells = map(_joined, zip(*parts, strict=True))
            head = [column[:HEAD_ROWS] for column in cells]
            tables.append(replace(share.table, head=head, batches=partial(_batches, rows, cells)))
        return tables

    def _part(self, table: Table, key: Any) -> list[str]:
        number, numbers, notes = find(table, key), range(len(table.columns)), Notes()
        columns = [replace(x, spare=x.spare or at == number) for at, x in enumerate(table.columns)]
        bare = replace(table, columns=columns, head=(), lengths=None, remarks=())
        places: dict[str, list[slice]] = {}
        for batch in table.batches(numbers, notes):
            keys = _names(batch.cells[number])
            for name, rows in pd.Series(keys).groupby(keys, sort=False).indices.items():
                if not name:
                    notes.count(f"with no {table.label(number)} were left out", batch.rows[rows])
                    continue
                cells = [batch.rows[rows], *(batch.cells[at].take(rows) for at in numbers)]
                places.setdefault(name, []).append(self._store.add(pickle.dumps(cells)))
            if len(places) > _MOST_PLANTS:
                raise FidiagError(
                    f"{table.label(number)} has over {counted(_MOST_PLANTS, 'value')}. Give as "
                    "the key the column that names the plant."
                )
        for name, found in places.items():
            self._shares.setdefault(name, []).append(_Share(bare, found))
        return [*table.remarks, *notes.messages()]


def _names(cells: Cells) -> Any:
    """As text, which is empty where there is none. A whole number has no decimal point."""
    values = cells.to_numpy(zero_copy_only=False) if is_text(cells) else np.asarray(cells)
    codes, distinct = pd.factorize(values)
    whole = (int(x) if isinstance(x, float) and x.is_integer() else x for x in distinct.tolist())
    names = (unicodedata.normalize("NFC", str(each)).strip() for each in whole)
    return np.array([*names, ""], object)[codes]


def _joined(parts: Sequence[Cells]) -> Cells:
    if all(map(is_text, parts)):
        return pa.concat_arrays([each.cast(parts[0].type) for each in parts])
    if all(isinstance(each, pd.DatetimeIndex) for each in parts):
        return parts[0].append(list(parts[1:]))
    if all(isinstance(each, np.ndarray) for each in parts):
        return np.concatenate(parts)
    # A column of mixed cells may come as numbers in one batch, and as text in the next.
    texts = [x if is_text(x) else pa.array(np.asarray(x).astype(str).tolist()) for x in parts]
    return _joined(texts)


def _batches(rows: Any, cells: list[Cells], wanted: Sequence[int], _: Notes) -> Iterator[Batch]:
    yield Batch(rows, {number: cells[number] for number in wanted})
