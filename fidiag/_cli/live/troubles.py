"""Count what goes wrong in a live log, without flooding a terminal that is watched for weeks."""

from collections import Counter

from fidiag._errors import warn

_ALWAYS_TOLD = 3


class Troubles:
    """Warns of each kind of trouble the first few times, and then at each power of ten."""

    def __init__(self) -> None:
        self.counts: Counter[str] = Counter()

    def note(self, kind: str, message: str) -> None:
        self.counts[kind] += 1
        count = self.counts[kind]
        if count <= _ALWAYS_TOLD or str(count).rstrip("0") == "1":
            # The count also makes each message new, and only new ones are shown.
            warn(message + f" That makes {count:,} {kind}s." * (count > 1))
