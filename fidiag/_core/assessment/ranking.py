"""Decide between candidate settings: by their verdicts, and by single samples where those tie."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

from fidiag._core.assessment.verdicts import OUTCOMES
from fidiag._core.model.protocols import Classifier, Configured, Generator
from fidiag._errors import FidiagError

#: The generator and the classifier that `fit` takes.
DEFAULTS = ("nullspace", "angle")
SAMPLE_FIGURES = ("merit", "accuracy", "alarmed_accuracy", "false_alarm_rate", "handicap")
VERDICT_FIGURES = (*OUTCOMES, "false_episodes")

# Injection cannot show the bias that feedback causes, so a generator open to it starts behind.
_FEEDBACK_HANDICAP = 0.1
# Nor can it show that a short window misses the plant's memory, or that a long one holds on to
# past faults. So halving or doubling the horizon that `fit` chooses must earn this much merit.
_PRICE_OF_HORIZON = 0.03
# A kernel is faster and loads without its plugin, so a filter that only matches it stays behind.
_FILTER_HANDICAP = 0.01
# Thresholds rest on a few extreme samples, so what needs an alarm is the less reliable figure.
_ALARMED = 0.2
# Verdicts take far longer than single samples, so only a few candidates get them.
_CHALLENGERS = 2
# One fault can go either way by chance, and so can this much merit.
_CLEAR_POINTS, _CLEAR_MERIT = 2.0, 0.02
# Two classifiers of the same residuals share the luck of their fit, so less will do.
_CLEAR_MERIT_OF_CLASSIFIER = 0.005
_POINTS = {"named": 1.0, "listed": 0.5, "vague": 0.25, "missed": 0.0, "wrong": -1.0}


@dataclass(eq=False)
class Candidate:
    horizon: int
    generator: Configured[Any]
    classifier: Configured[Classifier]
    figures: dict[str, float] = field(default_factory=dict)
    failure: str = ""
    #: Whether its fits found a bent plant under feedback. Single samples decide few verdicts there,
    #: and no controller answers an injected fault, so merit alone cannot unseat it.
    bent_loop: bool = False

    @contextmanager
    def attempt(self) -> Iterator[None]:
        """A stranger's plugin may fail in any way, and must not stop the others."""
        try:
            yield
        except Exception as error:
            kind = "" if isinstance(error, FidiagError) else f"{type(error).__name__}: "
            self.failure = kind + " ".join(str(error).split())

    @property
    def merit(self) -> float:
        return self.figures["merit"]

    @property
    def points(self) -> float:
        return sum(worth * self.figures[outcome] for outcome, worth in _POINTS.items())

    def add_merit(self, requested: float, usual: int, feedback: bool) -> None:
        """From its single-sample figures, the `requested` false alarms and the `usual` horizon."""
        figures = self.figures
        biased = feedback and not getattr(self.generator.component, "suits_feedback", False)
        octaves = abs(math.log2(self.horizon / usual))
        figures["handicap"] = _FEEDBACK_HANDICAP * biased + _PRICE_OF_HORIZON * octaves
        if not isinstance(self.generator.component, Generator):
            figures["handicap"] += _FILTER_HANDICAP
        excess = max(figures["false_alarm_rate"] - requested, 0)
        found = (1 - _ALARMED) * figures["accuracy"] + _ALARMED * figures["alarmed_accuracy"]
        figures["merit"] = found - excess - figures["handicap"]

    def beats(self, holder: "Candidate") -> bool:
        """Whether it is clearly better, and in no way worse."""
        ours, theirs, lead = self.figures, holder.figures, self.points - holder.points
        same = self.horizon == holder.horizon and self.generator.recipe == holder.generator.recipe
        margin = _CLEAR_MERIT_OF_CLASSIFIER if same else _CLEAR_MERIT
        sharper = self.merit >= holder.merit + margin and not holder.bent_loop
        return (
            all(ours[harm] <= theirs[harm] for harm in ("wrong", "false_episodes"))
            and ours["named"] >= theirs["named"]
            and (lead >= _CLEAR_POINTS or (lead >= 0 and sharper))
        )

    def row(self, chosen: bool) -> dict[str, Any]:
        return {
            "horizon": self.horizon,
            "generator": str(self.generator.recipe),
            "classifier": str(self.classifier.recipe),
            **{name: self.figures.get(name) for name in (*SAMPLE_FIGURES, *VERDICT_FIGURES)},
            "chosen": chosen,
            "failure": self.failure,
        }


def finalists(rated: Sequence[Candidate], usual: int) -> list[Candidate]:
    """The one nearest to the defaults, then its challengers: each generator's best comes first."""
    if not rated:
        return []

    def nearness(each: Candidate) -> tuple[float, ...]:
        defaults = (each.generator.recipe.name in DEFAULTS, each.classifier.recipe.name in DEFAULTS)
        return (*defaults, each.horizon == usual, each.merit)

    holder, places = max(rated, key=nearness), {}
    seen: Counter[str] = Counter()
    for each in sorted(rated, key=lambda each: -each.merit):
        places[each] = seen[str(each.generator.recipe)]
        seen[str(each.generator.recipe)] += 1
    others = sorted((each for each in places if each is not holder), key=places.__getitem__)
    return [holder, *others[:_CHALLENGERS]]


def ranked(rated: Sequence[Candidate], final: Sequence[Candidate]) -> list[Candidate]:
    """Those that beat the first finalist, then that one, then the rest by merit."""
    judged = [each for each in final if "named" in each.figures]
    better = [each for each in judged[1:] if each.beats(judged[0])]
    best = [*sorted(better, key=lambda each: (-each.points, -each.merit)), *judged[:1]]
    rest = [each for each in rated if each not in best and not each.failure]
    return best + sorted(rest, key=lambda each: -each.merit)
