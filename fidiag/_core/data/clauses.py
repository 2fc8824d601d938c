"""Parse the text of a running condition into a tree. It is never run as code.

either  = both {"or" both}
both    = clause {"and" clause}
clause  = "not" clause | "(" either ")" | term ["not"] "in" "(" term {"," term} ")"
        | term {comparison term}
"""

import math
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

from fidiag._errors import FidiagError

_LONGEST, _DEEPEST = 2000, 20
_BARE = r"""[^\s<>=!(),&|~'"`\[\]]+"""
# The square bracket in `Flow in [l/s]` is a unit, and no list.
_LIST = r"""\s*(?:\(|\[\s*(?:['"]|[-+.0-9]+\s*\]|[^\]]*,))"""
_KEYWORD = rf"(?i:(?:and|or|not)(?!{_BARE})|in(?={_LIST}))"
_TOKEN = re.compile(
    rf"""(?P<mark>{_KEYWORD}|[<>=!]=|<>|&&|\|\||[<>=!(),&|~\[\]])"""
    r"""|`(?P<name>[^`]+)`|(?P<word>"[^"]*"|'[^']*')"""
    rf"|(?P<bare>{_BARE}(?: +(?!{_KEYWORD}){_BARE})*(?: *\[[^\[\]]*\])?)|(?P<stray>\S)"
)
_SPELLINGS = {"=": "==", "<>": "!=", "[": "(", "]": ")", "!": "not", "~": "not"}
_SPELLINGS |= {"&": "and", "&&": "and", "|": "or", "||": "or"}
_NUMBER = re.compile(r"[+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?")
ORDERINGS = ("<", "<=", ">", ">=")


class Name(NamedTuple):
    """A column, as against a word."""

    text: str


Term = Name | float | str


@dataclass(frozen=True)
class Comparison:
    left: Term
    mark: str
    right: Term


@dataclass(frozen=True)
class Group:
    """`mark` is "and", "or", or "not" with one part."""

    mark: str
    parts: tuple["Comparison | Group", ...]


Clause = Comparison | Group


def parsed(text: object) -> Clause:
    if not isinstance(text, str) or not text.strip():
        raise FidiagError(f"when must be a condition such as 'valve > 0', not {text!r:.60}.")
    if len(text) > _LONGEST:
        raise FidiagError(
            f"The condition is too long: {len(text):,} characters, where {_LONGEST:,} are allowed. "
            "Log a column that says whether the plant runs, and name that."
        )
    return _Parser(text).whole()


def comparisons(clause: Clause) -> Iterator[Comparison]:
    if isinstance(clause, Comparison):
        yield clause
    else:
        for part in clause.parts:
            yield from comparisons(part)


class _Parser:
    def __init__(self, text: str) -> None:
        self._text, self._tokens = text, list(_TOKEN.finditer(text))
        self._at = self._depth = 0

    def whole(self) -> Clause:
        clause = self._either()
        if self._at < len(self._tokens):
            raise self._expected("a comparison, 'and' or 'or'")
        return clause

    def _either(self) -> Clause:
        return self._joined("or", lambda: self._joined("and", self._clause))

    def _joined(self, mark: str, part: Callable[[], Clause]) -> Clause:
        parts = [part()]
        while self._take(mark):
            parts.append(part())
        return parts[0] if len(parts) == 1 else Group(mark, tuple(parts))

    def _clause(self) -> Clause:
        if not (mark := self._take("not", "(")):
            return self._test()
        self._depth += 1
        if self._depth > _DEEPEST:
            raise self._refusal(f"it is nested more than {_DEEPEST} deep")
        clause = Group("not", (self._clause(),)) if mark == "not" else self._either()
        if mark == "(":
            self._require(")")
        self._depth -= 1
        return clause

    def _test(self) -> Clause:
        terms, marks = [self._term()], []
        if mark := self._take("not", "in"):
            if mark == "not":
                self._require("in")
            self._require("(")
            among = self._joined(",", lambda: self._compared(terms[0], "==", self._term()))
            self._require(")")
            among = Group("or", tuple(comparisons(among)))
            return Group("not", (among,)) if mark == "not" else among
        while mark := self._take("==", "!=", *ORDERINGS):
            marks.append(mark)
            terms.append(self._term())
        if not marks:
            return Group("not", (self._compared(terms[0], "==", 0.0),))
        pairs = zip(pairwise(terms), marks, strict=True)
        return Group("and", tuple(self._compared(a, mark, b) for (a, b), mark in pairs))

    def _compared(self, left: Term, mark: str, right: Term) -> Comparison:
        """Quotes hold a word where one makes sense, and else the name of a column."""
        if isinstance(left, str) and (mark in ORDERINGS or not isinstance(right, Name)):
            left = Name(left)
        if isinstance(right, str) and (mark in ORDERINGS or not isinstance(left, Name)):
            right = Name(right)
        if not isinstance(left, Name) and not isinstance(right, Name):
            raise self._refusal("a part of it names no column")
        return Comparison(left, mark, right)

    def _term(self) -> Term:
        token = self._tokens[self._at] if self._at < len(self._tokens) else None
        if token is None or token["mark"] or token["stray"]:
            raise self._expected("a column, a number or a word in a pair of quotes")
        self._at += 1
        if token["word"]:
            return str(token["word"][1:-1])
        bare = token["bare"] or ""
        if bare.casefold() in ("true", "false"):
            return float(bare.casefold() == "true")
        if not _NUMBER.fullmatch(bare):
            return Name(bare or token["name"])
        if math.isinf(float(bare)):
            raise self._refusal(f"the number {bare[:20]} is too large")
        return float(bare)

    def _take(self, *marks: str) -> str | None:
        found = (self._tokens[self._at]["mark"] or "") if self._at < len(self._tokens) else ""
        found = _SPELLINGS.get(found, found.lower())
        self._at += found in marks
        return found if found in marks else None

    def _require(self, mark: str) -> None:
        if not self._take(mark):
            raise self._expected(repr(mark))

    def _expected(self, what: str) -> FidiagError:
        if self._at == len(self._tokens):
            return self._refusal(f"it ends where {what} should follow")
        rest = self._text[self._tokens[self._at].start() :]
        return self._refusal(f"{what} should come before {rest[:20]!r}")

    def _refusal(self, cause: str) -> FidiagError:
        shown = self._text if len(self._text) <= 80 else f"{self._text[:79]}…"
        return FidiagError(
            f"The condition {shown!r} cannot be read: {cause}. Write one such as "
            "\"valve > 0 and mode == 'auto'\", with backticks around an unusual column name."
        )
