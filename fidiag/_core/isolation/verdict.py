"""What a test concludes, and how that stands beside the test before."""

import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from fidiag._core.isolation.hypothesis import OTHER

_MOST_SUSPECTS = 5
# A channel that explains less than this share of the best has no part in a fault, on any plant.
_SLIGHT = 0.25
# One that an earlier test blamed stays a suspect while it explains more than this share.
_CLOSE = 0.55
#: No verdict from a model that was learnt deserves more.
MOST_CONFIDENCE = 0.99


@dataclass(frozen=True)
class Blame:
    channel: str
    confidence: float
    #: Typical of the episode, in the channel's units.
    size: float
    kind: str = OTHER
    #: What suits the kind: a drift's rate, a gain's factor, a noise's deviation or a stuck value.
    amount: float = math.nan
    #: A kind that the data cannot tell from that one.
    other_kind: str = ""


@dataclass(frozen=True, eq=False, kw_only=True)
class Verdict:
    #: A sample of the stretch.
    onset: int = 0
    blamed: tuple[Blame, ...] = ()
    others: tuple[str, ...] = ()
    #: The channels that earlier tests blamed, and that have been close ever since.
    former: tuple[str, ...] = ()
    #: Pairs of a channel and a way, the largest departure first.
    symptoms: tuple[tuple[str, str], ...] = ()
    #: Whether the evidence is so plain that it stands when the plant later leaves its range.
    firm: bool = False
    #: Whether the fault is white noise, which leaves no mean in the residuals.
    white: bool = False
    #: False for a sensor that no other follows, so that a change in the process looks the same.
    confirmed: bool = True
    #: By channel, what its best hypothesis explains, as a share of the best of all.
    explained: Mapping[str, float] = field(default_factory=dict)
    nats: float = 0.0
    #: Where nothing is blamed, how much each channel deserves a look.
    merits: Mapping[str, float] = field(default_factory=dict)
    #: Whether undoing the fault would quiet the detectors.
    fits: bool = False
    #: Whether the plant is too far from its healthy range for anything to be checked.
    strays: bool = False
    #: Whether the plant is linear. On any other, one fault can come to look like another.
    linear: bool = False

    @property
    def channels(self) -> tuple[str, ...]:
        return tuple(blame.channel for blame in self.blamed)

    @property
    def suspects(self) -> tuple[str, ...]:
        return self.channels + self.others

    @property
    def leaders(self) -> tuple[str, ...]:
        """The channels of the likeliest hypothesis, whether or not it fitted."""
        return tuple(name for name, share in self.explained.items() if share >= 1)

    @property
    def plain(self) -> bool:
        """Whether faults of known kinds fit."""
        return bool(self.blamed) and all(blame.kind != OTHER for blame in self.blamed)

    def clears(self, earlier: "Verdict") -> bool:
        """Whether this is surely not the fault of an earlier verdict."""
        names = earlier.channels
        apart = self.linear or self.rules_out(names)
        sure = self.firm and earlier.firm and self.blamed and names and apart
        return bool(sure) and {*names}.isdisjoint(self.suspects)

    def rules_out(self, names: tuple[str, ...]) -> bool:
        return self.plain and all(self.explained.get(name, 0) < _SLIGHT for name in names)

    def suspecting(self, *names: str) -> "Verdict":
        """With these among its other suspects. They take their share of the confidence."""
        added = [name for name in dict.fromkeys(names) if name not in self.suspects]
        if not added:
            return self
        most = len(self.blamed) / (len(self.blamed) + len(added))
        blamed = tuple(replace(each, confidence=min(each.confidence, most)) for each in self.blamed)
        return replace(self, blamed=blamed, others=(*self.others, *added))

    def then(self, later: "Verdict") -> "Verdict":
        """The verdict after a new test. They come ever more seldom, so early ones count most."""
        tried = dict.fromkeys([*self.former, *self.channels * self.plain])
        close = tuple(name for name in tried if later.explained.get(name, 0) > _CLOSE)
        return replace(self._followed_by(later, close), former=close)

    def _followed_by(self, later: "Verdict", close: tuple[str, ...]) -> "Verdict":
        if self.firm and later.channels == self.channels and not later.firm:
            return replace(later, firm=True).suspecting(*close)
        if later.blamed:
            # A channel whose plain fault has fitted is not dropped on a single test, nor while it
            # is close. The early tests were made nearest to the healthy range.
            last = self.channels * (self.plain and len(later.blamed) == 1)
            return later.suspecting(*last, *close * (len(later.blamed) == 1))
        # One that saw no onset and never fitted well stands only while it is the best there is.
        leads = all(later.explained.get(name, 1) >= 1 for name in self.channels)
        if self.firm and (self.fits or self.onset or leads):
            return self if later.strays else replace(self, firm=False)
        merits = Counter(self.merits) + Counter(later.merits) + Counter(self.channels)
        ranked = tuple(name for name, _ in merits.most_common(_MOST_SUSPECTS))
        symptoms = max(self.symptoms, later.symptoms, key=len)
        return replace(later, others=ranked, merits=merits, symptoms=symptoms)
