"""What `fidiag inspect` prints to prepare a fit."""

from collections.abc import Iterator
from functools import partial

from fidiag._cli import terminal
from fidiag._cli.flags import with_flags
from fidiag._cli.wording import time_text
from fidiag._errors import counted, listing
from fidiag._readers.description import Description
from fidiag._readers.preparation import Signal


def print_preparation(log: Description) -> None:
    found = log.preparation
    if found.signals:
        terminal.line()
        terminal.line("What each column seems to be", "bold")
        rows = [[str(each.number), each.name, each.role, each.use] for each in found.signals]
        reasons = [each.reason for each in found.signals]
        headings = ["#", "name", "seems", "in the fit"]
        wide = [[*row, reason] for row, reason in zip(rows, reasons, strict=True)]
        if terminal.fits([[*headings, "why"], *wide]):
            terminal.table([*headings, "why"], wide)
        else:
            terminal.table(headings, rows, reasons)
        terminal.line()
        terminal.fields(_fields(log))
    if found.guesses:
        terminal.line()
    for guess in found.guesses:
        terminal.say(with_flags(guess))
    if found.command:
        terminal.line()
        terminal.line(found.command)


def _fields(log: Description) -> Iterator[tuple[str, str]]:
    found, time = log.preparation, partial(time_text, timed=log.dt is not None, utc=log.utc)

    def spells(signal: Signal, kind: str) -> str:
        own = [each for each in signal.spells if each.kind == kind]
        longest = max(own, key=lambda each: each.samples)
        share = max(round(100 * sum(each.samples for each in own) / found.samples), 1)
        times = f" in {counted(len(own), 'spell')}, the longest" * (len(own) > 1)
        return (
            f"{signal.name!r} for {share} % of the time,{times} at {longest.value:g} from "
            f"{time(longest.start)} to {time(longest.end)}"
        )

    lists = {
        kind: [spells(x, kind) for x in found.signals if any(s.kind == kind for s in x.spells)]
        for kind in ("frozen", "clipped", "stand-by")
    }
    lists["groups"] = [listing(group, limit=len(group)) for group in found.groups]
    lists["runs when"] = [found.when] if found.when else []
    lists["consistent"] = [f"from {time(start)} to {time(end)}" for start, end in found.stretches]
    for heading, lines in lists.items():
        yield from ((heading * (not at), line) for at, line in enumerate(lines))
