"""What a review concludes, and how that stands beside the review before."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from fidiag._core.episodes.episode import Blame
from fidiag._core.inquiry.repairs import Repair

_MOST_SUSPECTS = 5
#: No verdict from a model that was learnt deserves more.
MOST_CONFIDENCE = 0.99


@dataclass(frozen=True, eq=False)
class Finding:
    #: A sample of the reviewed stretch.
    onset: int = 0
    blamed: tuple[Blame, ...] = ()
    others: tuple[str, ...] = ()
    symptoms: tuple[tuple[str, str], ...] = ()
    #: The repair behind a single blamed channel.
    repair: Repair | None = None
    #: Whether the evidence is so plain that it stands when the plant later leaves its range.
    firm: bool = False
    #: Whether the fault has taken the plant out of the range that the model knows.
    astray: bool = False
    #: False for a sensor that no other follows, so that a change in the process looks the same.
    confirmed: bool = True
    #: Whether a lesson gave it.
    taught: bool = False
    #: The channels whose repairs explain at least half as much as the best one.
    contenders: tuple[str, ...] = ()
    #: Where nothing is blamed, how much each channel deserves a look.
    merits: Mapping[str, float] = field(default_factory=dict)

    @property
    def channels(self) -> tuple[str, ...]:
        return tuple(blame.channel for blame in self.blamed)

    @property
    def likeliest(self) -> tuple[str, ...]:
        """The blamed channels, or else the first two to look at."""
        return self.channels or tuple(name for name, _ in Counter(self.merits).most_common(2))

    @property
    def frozen(self) -> list[str]:
        return [blame.channel for blame in self.blamed if blame.kind == "frozen"]

    @property
    def plain(self) -> bool:
        """Whether one fault of a known kind fits."""
        return self.repair is not None and self.repair.kind != "other"

    def suspecting(self, *names: str) -> "Finding":
        """With these among its other suspects. They take their share of the confidence."""
        added = [name for name in dict.fromkeys(names) if name not in self.channels + self.others]
        if not added:
            return self
        most = len(self.blamed) / (len(self.blamed) + len(added))
        blamed = tuple(replace(each, confidence=min(each.confidence, most)) for each in self.blamed)
        return replace(self, blamed=blamed, others=(*self.others, *added))

    def then(self, later: "Finding") -> "Finding":
        """The verdict after a new review. They come ever more seldom, so early ones count most."""
        if (later.astray or later.frozen) and self.firm and later.channels == self.channels:
            # As the error grows any repair soaks up some of it, which makes no new suspect.
            return later if {*later.others} <= {*self.others} else self
        if later.blamed:
            # A channel whose plain fault fitted the last time is not dropped on a single review.
            return later.suspecting(*self.channels * (self.plain and len(later.blamed) == 1))
        if self.firm:
            return self
        merits = Counter(self.merits) + Counter(later.merits) + Counter(self.channels)
        ranked = tuple(name for name, _ in merits.most_common(_MOST_SUSPECTS))
        symptoms = max(self.symptoms, later.symptoms, key=len)
        return replace(later, others=ranked, merits=merits, symptoms=symptoms)
