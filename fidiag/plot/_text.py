"""Users' names as Matplotlib text: literal, short, distinct, and in glyphs that exist."""

from collections import Counter
from collections.abc import Iterable, Sequence
from functools import cache
from os.path import commonprefix
from typing import Any

from matplotlib import font_manager, rcParams
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.legend import Legend

_LONGEST = 26


def short(names: Iterable[object], longest: int = _LONGEST) -> list[str]:
    """Names that can be drawn, cut to a length in a way that keeps them apart."""
    whole = ["".join(map(_drawable, str(name))) for name in names]
    cut = [_cut(name, longest) for name in whole]
    for clash in [text for text, count in Counter(cut).items() if count > 1]:
        alike = [index for index, text in enumerate(cut) if text == clash]
        differs = len(commonprefix([whole[index] for index in alike]))  # noqa: RUF071
        for index in alike:
            cut[index] = _cut("…" + whole[index][max(differs - 8, 0) :], longest)
    counts = Counter(cut)
    return [f"{text} #{at + 1}" if counts[text] > 1 else text for at, text in enumerate(cut)]


def literal(*texts: str) -> dict[str, Any]:
    """The text properties under which these `short` texts show as they are."""
    usual = tuple(rcParams["font.family"])
    spare = {_family(letter, usual) for letter in set("".join(texts)) if not letter.isascii()}
    families = [*usual, *sorted(family for family in spare if family)]
    return {"parse_math": False, "usetex": False, "fontfamily": families}


def name_ticks(axis: Axis, places: Any, texts: Sequence[str], **style: Any) -> None:
    axis.set_ticks(places, texts, **literal(*texts), **style)
    axis.set_tick_params(length=0)


def legend(ax: Axes, entries: Sequence[tuple[Artist, str]], **place: Any) -> Legend:
    # Matplotlib drops or warns of a label that starts with an underscore, so set texts afterwards.
    handles = [handle for handle, _ in entries]
    style: dict[str, Any] = {"frameon": False, "fontsize": "small", "handlelength": 1.4}
    box = ax.legend(
        handles, ["-"] * len(entries), handletextpad=0.5, columnspacing=1, **style | place
    )
    for text, (_, label) in zip(box.get_texts(), entries, strict=True):
        text.set(text=label, **literal(label))
    return box


def _cut(name: str, longest: int) -> str:
    tail = (longest - 1) // 2
    return name if len(name) <= longest else f"{name[: longest - 1 - tail]}…{name[-tail:]}"


def _drawable(letter: str) -> str:
    """The letter, or its code where it would show as nothing or as a box."""
    if letter.isspace():
        return " "
    usual = tuple(rcParams["font.family"])
    if letter.isprintable() and (letter.isascii() or _family(letter, usual) is not None):
        return letter
    return letter.encode("unicode_escape").decode()


@cache
def _family(letter: str, usual: tuple[str, ...]) -> str | None:
    """An installed font family with this letter: "" if the usual one has it, None if none has."""
    if ord(letter) in _letters(usual):
        return ""
    plain = {
        font.name
        for font in font_manager.fontManager.ttflist
        # The last-resort font has a box for every letter, and TeX's fonts have codes of their own.
        if (font.style, font.weight) == ("normal", 400)
        and not font.name.startswith(("Last Resort", "cm"))
    }
    return next((name for name in sorted(plain) if ord(letter) in _letters((name,))), None)


@cache
def _letters(families: tuple[str, ...]) -> frozenset[int]:
    try:
        path = font_manager.findfont(font_manager.FontProperties(family=list(families)))
        return frozenset(font_manager.get_font(path).get_charmap())
    except (OSError, RuntimeError):
        return frozenset()
