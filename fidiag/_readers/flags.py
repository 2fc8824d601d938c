"""Columns that say whether the values beside them can be trusted."""

import re
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from fidiag._core.checks import Flags, Indices
from fidiag._core.data.condition import SWITCH
from fidiag._readers.names import folded, words_of
from fidiag._readers.table import Cells, Notes, Table
from fidiag._readers.units import is_unit, split_bracket

_KINDS = (
    r"(?:opc|data|is)?(?:(?P<valid>valid|validity|gültig|gültigkeit)"
    r"|(?P<quality>quality|qualität|qualité|calidad|qualidade|güte|qual|qlty|qc|qf|integrity|flags?)"
    r"|status|statut|estado|stato|zustand)(?:code|flag|string|text)?"
)
# The signal's name comes first or last.
_NAMES = (re.compile(rf"(?P<stem>.*?){_KINDS}\d*"), re.compile(rf"{_KINDS}(?:of)?(?P<stem>.+)"))
_GOOD = re.compile(r"good|ok(?:ay)?$|valid|normal$|gut$|gültig|bon$|bueno$|i\.? ?o\.?$|pass")
_BAD = re.compile(
    r"bad|invalid|uncertain|questionable|suspect|stale|unreliable|not.?(?:ok|good|valid|conn|avail)"
    r"|nok$|n\.? ?i\.? ?o\.?$|no.?(?:data|value|signal|sensor|comm)|missing"
    r"|(?:over|under).?(?:range|flow)|out.?of.?(?:range|service)"
    r"|(?:comm|sensor|device|i/?o|read)\w*.?(?:fail|fault|err|break|loss|lost)"
    r"|(?:wire|cable).?break|open.?(?:circuit|loop)|burn.?out|time.?out|disconnected"
    r"|schlecht|ungültig|unsicher|drahtbruch|fühlerbruch|mauvais|mal[oa]$|inválid"
)
# As a status these may be the plant's, whose samples matter most. As a quality, the value's.
_FAILED = re.compile(r"err|fault|fail|down$|offline|fehler|gestört|störung|poor")
_YES, _NO = ("1", "true", "yes"), ("0", "false", "no")
_OPC_GOOD = range(192, 256)
_MOST_CODES, _DOUBTS_TOLD = 20, 5
INVALID = "have a value that is flagged invalid, which counts as missing"
# Whether a code marks a value as bad. None if that is not known.
Rule = Callable[[str], bool | None]


@dataclass(frozen=True)
class Flag:
    """Column `number` vouches for the columns `signals`. Unless `sure`, it may be a signal too."""

    number: int
    name: str
    signals: tuple[int, ...]
    is_bad: Rule
    sure: bool = True

    def invalid(self, cells: Cells) -> Flags:
        places, codes = coded(cells)
        return np.array([bool(self.is_bad(code)) for code in codes], bool).take(places)

    def note_doubts(self, cells: Cells, rows: Indices, notes: Notes) -> None:
        places, codes = coded(cells)
        for place, code in enumerate(codes):
            what = (
                f"have the code {code[:40]!r} in {self.name!r}, which may mark a bad value but is "
                "kept (a condition on that column, as when=, leaves such rows out)"
            )
            told = sum(each.startswith("have the code") for each in notes.counts)
            if self.is_bad(code) is None and (what in notes.counts or told < _DOUBTS_TOLD):
                notes.count(what, rows[places == place])


def coded(cells: Cells) -> tuple[Indices, list[str]]:
    """Each cell's place among the distinct ones, and those as text."""
    if isinstance(cells, np.ndarray | pd.Index):
        cells = cells.asi8 if isinstance(cells, pd.DatetimeIndex) else cells
        places, distinct = pd.factorize(cells, use_na_sentinel=False)
        listed = distinct.tolist()
        return places, ["" if cell != cell else str(cell).removesuffix(".0") for cell in listed]
    found = cells.dictionary_encode()
    places, texts = pd.factorize(
        np.array([t.strip() for t in found.dictionary.to_pylist()], object)
    )
    return places[np.asarray(found.indices)], list(texts)


def as_code(text: str) -> str:
    """A whole number that a spreadsheet wrote as 7.0 or 7E+00 is the code 7."""
    written = re.fullmatch(r"-?\d+[.,]0*|-?\d+(?:[.,]\d+)?[eE]\+\d\d?", text)
    value = float(text.replace(",", ".")) if written else 0.5
    return f"{value:.0f}" if value.is_integer() else text


def _parts(name: str) -> re.Match[str] | None:
    spelled = "".join(words_of(name))
    return next(filter(None, (pattern.fullmatch(spelled) for pattern in _NAMES)), None)


def names_flag(name: str) -> bool:
    return bool(_NAMES[0].fullmatch("".join(words_of(name))))


def _says_no(code: str) -> bool:
    return _plain(code) in _NO


def _says_bad(code: str, *, of_value: bool) -> bool | None:
    code = _plain(code)
    if not code or _GOOD.match(code):
        return False
    return True if _BAD.match(code) or (of_value and _FAILED.match(code)) else None


def _fails_opc(code: str) -> bool:
    return _plain(code).isdecimal() and int(_plain(code)) not in _OPC_GOOD


def _fails_opc_ua(code: str) -> bool:
    """The top two of 32 bits are zero in a good one."""
    return _ua_code(_plain(code)) >= 2**30


def _ua_code(code: str) -> int:
    if not re.fullmatch(r"0x[0-9a-f]{1,8}|0|-?[1-9][0-9]{0,9}", code):
        return 0
    return int(code, 0) % 2**32 if code[0] != "-" or len(code) > 10 else 0


def _unless_usual(code: str, *, usual: str) -> bool | None:
    return False if _plain(code) in ("", usual) else None


def _only_doubts(code: str, *, rule: Rule) -> bool | None:
    return None if rule(code) else False


def _plain(code: str) -> str:
    return as_code(folded(code).strip(" {}").removesuffix("."))


def convention(name: str, cells: Cells) -> Rule | None:
    """What tells a bad code, if a column's name and codes leave no doubt that it is a flag."""
    if not (match := _parts(name)):
        return None
    codes = {_plain(code) for code in coded(cells)[1]} - {""}
    if match["valid"] and codes & {*_YES, *_NO} and len(codes - {*_YES, *_NO}) <= 1:
        return _says_no
    if "192" in codes and len(codes) < _MOST_CODES and all(map(str.isdecimal, codes)):
        return _fails_opc
    others = [_ua_code(code) for code in codes if not re.fullmatch("0|0x0+", code)]
    if 0 < len(others) < len(codes) and all(c >= 2**30 and not c % 2**16 for c in others):
        return _fails_opc_ua
    if any(_GOOD.match(code) or _BAD.match(code) for code in codes):
        return partial(_says_bad, of_value=bool(match["valid"] or match["quality"]))
    return None


def _guessed(match: re.Match[str], cells: Cells) -> Rule | None:
    """Codes of unknown meaning: the usual one is taken to be good, and the others are told."""
    places, codes = coded(cells)
    counts = np.bincount(places, minlength=1)
    fractions = any(re.fullmatch(r"-?\d*[.,]\d+", _plain(code)) for code in codes)
    if not 0 < len(codes) < _MOST_CODES or fractions or 2 * counts.max() <= len(places):
        return None
    # A fan's status of on or off is a signal.
    switch = {*map(_plain, codes)} <= {"", *_YES, *_NO, *SWITCH}
    if switch and not (match["valid"] or match["quality"]):
        return None
    return partial(_unless_usual, usual=_plain(codes[counts.argmax()]))


def find_flags(table: Table, signals: Collection[int], others: Sequence[int]) -> list[Flag]:
    """The flags among the columns that are no `signals`. `others` are those that are not time."""
    matches = {
        number: match
        for number in others
        if number not in signals and (match := _parts(table.columns[number].name))
    }
    rules = {n: rule for n in matches if (rule := convention(table.columns[n].name, table.head[n]))}
    rest = [number for number in others if number not in rules]
    stems = {_stem(table.columns[number].name): number for number in rest if matches}
    bare = [number for number, match in matches.items() if not match["stem"]]
    flags = []
    for number, match in matches.items():
        rule, sure = rules.get(number) or _guessed(match, table.head[number]), number in rules
        if stem := match["stem"]:
            own = [stems[name] for name in (stem, f"{stem}value") if name in stems]
        elif len(bare) > 1:
            own = [number - 1] if number - 1 in rest else []
        else:
            own = [other for other in rest if other != number]
            # One "quality" of good or bad beside several signals may be the product's.
            if len(own) > 1 and not (match["valid"] or rule in (_fails_opc, _fails_opc_ua)):
                rule, sure = partial(_only_doubts, rule=rule) if rule and sure else None, False
        lengths = {table.lengths[n] for n in (number, *own)} if table.lengths else {0}
        if rule and own and len(lengths) == 1:
            flags.append(Flag(number, table.columns[number].name, tuple(own), rule, sure))
    return flags


def _stem(name: str) -> str:
    stem, inside = split_bracket(name)
    return "".join(words_of(stem if is_unit(inside) else name.split("[")[0]))
