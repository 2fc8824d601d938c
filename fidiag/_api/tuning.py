"""Choose the horizon, generator and classifier that do best on faults injected into the data."""

import math
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from fidiag._api.diagnoser import Diagnoser
from fidiag._api.fitting import announced
from fidiag._api.inputs import signals_of, surveyor_for
from fidiag._core.assessment.contest import Contest, horizons_around
from fidiag._core.checks import whole_number
from fidiag._core.data.faults import generator_from
from fidiag._core.data.settling import while_running
from fidiag._core.data.signals import Signals
from fidiag._core.fitting.fit import Options, fit_model
from fidiag._core.fitting.horizon import choose_horizon
from fidiag._core.model.model import Model
from fidiag._core.model.protocols import Classifier, Configured, Generator
from fidiag._errors import FidiagError
from fidiag._plugins.registry import configure, registry, resolve
from fidiag._words.notes import noted

# Injection cannot show the bias that feedback causes, so a generator open to it starts behind.
_FEEDBACK_HANDICAP = 0.1
# Nor can it show that a short window misses the plant's memory, or that a long one holds on to
# past faults. So halving or doubling the horizon that `fit` chooses must earn this much merit.
_PRICE_OF_HORIZON = 0.03
# Thresholds rest on a few extreme samples, so what needs an alarm is the less reliable figure.
_ALARMED = 0.2
_FIGURES = ("merit", "accuracy", "alarmed_accuracy", "false_alarm_rate", "handicap")


@dataclass
class _Candidate:
    horizon: int
    generator: Configured[Generator]
    classifier: Configured[Classifier]
    figures: dict[str, float] = field(default_factory=dict)
    failure: str = ""

    @contextmanager
    def attempt(self) -> Iterator[None]:
        """A stranger's plugin may fail in any way, and must not stop the others."""
        try:
            yield
        except Exception as error:
            kind = "" if isinstance(error, FidiagError) else f"{type(error).__name__}: "
            self.failure = kind + " ".join(str(error).split())

    def row(self, chosen: bool) -> dict[str, Any]:
        return {
            "horizon": self.horizon,
            "generator": str(self.generator.recipe),
            "classifier": str(self.classifier.recipe),
            **{name: self.figures.get(name) for name in _FIGURES},
            "chosen": chosen,
            "failure": self.failure,
        }


def tune(
    healthy: Any,
    *,
    horizons: int | Iterable[int] | None = None,
    generators: str | Configured[Generator] | Iterable[str | Configured[Generator]] | None = None,
    classifiers: str
    | Configured[Classifier]
    | Iterable[str | Configured[Classifier]]
    | None = None,
    false_alarm_rate: float = 1e-3,
    max_faults: int = 1,
    trusted: str | Sequence[str] = (),
    when: str | None = None,
    seed: int | np.random.Generator | None = 0,
    progress: bool | None = None,
) -> Diagnoser:
    """Like `fit`, but try several settings and keep the best. `tuning_trials` lists them all.

    Each candidate is fitted without a quarter of the data, and must find faults that are injected
    into that quarter, for each quarter in turn. The winner is fitted on all the data.

    Parameters
    ----------
    horizons
        Window lengths to try. By default, the one that `fit` chooses and others around it.
    generators, classifiers
        Components to try. By default, every one installed that needs no settings.
    false_alarm_rate, max_faults, trusted, when
        As for `fit`.
    seed
        Draws the faults.
    progress
        Whether to show a bar on stderr. By default, only in a terminal or a notebook.
    """
    signals, rng = while_running(signals_of(healthy), when), generator_from(seed)
    makers, judges = _components("generator", generators), _components("classifier", classifiers)
    options = Options.checked(signals.layout, judges[0], false_alarm_rate, max_faults, trusted)
    usual = choose_horizon(signals)
    if horizons is None:
        lengths = horizons_around(usual, signals)
    else:
        lengths = sorted({whole_number(one, "A horizon") for one in _listed(horizons, "horizons")})
    candidates = [_Candidate(*choice) for choice in product(lengths, makers, judges)]
    with _progress_bar(len(candidates) + 1, progress) as advance:
        contest = _contest(signals, candidates, options, rng)
        feedback = False
        for first in range(0, len(candidates), len(judges)):
            feedback |= _rate(contest, candidates[first : first + len(judges)], options, advance)
        for candidate in candidates:
            _add_merit(candidate, options.false_alarm_rate, usual, feedback)
        model, winner = _fit_best(signals, candidates, options)
        advance()
    rows = [candidate.row(candidate is winner) for candidate in candidates]
    provenance = {**model.provenance, "horizon_chosen": len(lengths) > 1, "tuning": rows}
    return announced(replace(model, provenance=provenance))


def tuning_trials(diagnoser: Diagnoser) -> pd.DataFrame:
    """What `tune` tried for this diagnoser, best first.

    Returns
    -------
    A table with `horizon`, `generator` and `classifier`; the `merit` that ranks them, which is
    0.8·`accuracy` + 0.2·`alarmed_accuracy`, less the excess `false_alarm_rate` and a `handicap`
    for unusual horizons and for feedback; whether it was `chosen`; and the `failure` of a candidate
    that was skipped.
    """
    if not isinstance(diagnoser, Diagnoser) or "tuning" not in diagnoser._model.provenance:
        raise FidiagError("There are no trials to list. Pass a diagnoser that fidiag.tune made.")
    table = pd.DataFrame(diagnoser._model.provenance["tuning"])
    table = table[["horizon", "generator", "classifier", *_FIGURES, "chosen", "failure"]]
    table = table.astype(dict.fromkeys(_FIGURES, float))
    return table.sort_values("merit", ascending=False, kind="stable", ignore_index=True)


def _listed(given: object, name: str) -> list[Any]:
    found = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    if not found:
        raise FidiagError(f"{name} is empty. Give at least one, or None to have them chosen.")
    return found


def _components(kind: str, given: object) -> list[Configured[Any]]:
    if given is not None:
        return [resolve(kind, one) for one in _listed(given, f"{kind}s")]
    found = []
    # A tie goes to the first, so fit's defaults lead.
    names = {entry.name for entry in registry().entries if entry.kind == kind}
    for name in sorted(names, key=lambda name: (name not in ("nullspace", "angle"), name)):
        with suppress(Exception):
            found.append(configure(kind, name, {}))
    if not found:
        raise FidiagError(f"No installed {kind} works without settings. Give {kind}s=.")
    return found


def _contest(
    signals: Signals, candidates: list[_Candidate], options: Options, rng: np.random.Generator
) -> Contest:
    """The stretches must suit the longest horizon, so those that the records cannot hold fail."""
    for horizon in sorted({candidate.horizon for candidate in candidates}, reverse=True):
        try:
            return Contest(signals, horizon, options.trusted, rng)
        except FidiagError as error:
            for candidate in candidates:
                if candidate.horizon == horizon:
                    candidate.failure = str(error)
    raise FidiagError(candidates[0].failure)


def _rate(
    contest: Contest, group: list[_Candidate], options: Options, advance: Callable[[], None]
) -> bool:
    """Rate candidates that share a kernel, and say whether their fits noticed feedback."""
    lead = group[0]
    fits: list[Model] = []
    if not lead.failure:
        with lead.attempt():
            fits = [
                fit_model(part, lead.horizon, lead.generator, options, windows_only=True).model
                for part in contest.training
            ]
    failure = lead.failure
    for candidate in group:
        candidate.failure = failure
        if fits:
            with candidate.attempt():
                # Only single faults are injected, so the search for sets would be wasted.
                candidate.figures = contest.rate(
                    [replace(fit, classifier=candidate.classifier, max_faults=1) for fit in fits]
                )
        advance()
    return bool(fits) and all(fit.driven for fit in fits)


def _add_merit(candidate: _Candidate, requested: float, usual: int, feedback: bool) -> None:
    if figures := candidate.figures:
        biased = feedback and not getattr(candidate.generator.component, "suits_feedback", False)
        octaves = abs(math.log2(candidate.horizon / usual))
        figures["handicap"] = _FEEDBACK_HANDICAP * biased + _PRICE_OF_HORIZON * octaves
        excess = max(figures["false_alarm_rate"] - requested, 0)
        found = (1 - _ALARMED) * figures["accuracy"] + _ALARMED * figures["alarmed_accuracy"]
        figures["merit"] = found - excess - figures["handicap"]


def _fit_best(
    signals: Signals, candidates: list[_Candidate], options: Options
) -> tuple[Model, _Candidate]:
    rated = [candidate for candidate in candidates if candidate.figures]
    for best in sorted(rated, key=lambda candidate: -candidate.figures["merit"]):
        with best.attempt():
            chosen = replace(options, classifier=best.classifier)
            surveyor = surveyor_for(signals)
            fit = fit_model(signals, best.horizon, best.generator, chosen, surveyor=surveyor)
            return noted(fit), best
    first = candidates[0]
    raise FidiagError(
        "No candidate could be tried, each on three quarters of the data. The first, "
        f"{first.generator.recipe} with {first.classifier.recipe} at horizon {first.horizon}, "
        f"failed: {first.failure}"
    )


@contextmanager
def _progress_bar(steps: int, wanted: bool | None) -> Iterator[Callable[[], None]]:
    from rich.console import Console
    from rich.progress import Progress

    console = Console(stderr=True)
    if wanted is None:
        wanted = console.is_jupyter or (sys.stderr is not None and sys.stderr.isatty())
    if not wanted:
        yield lambda: None
        return
    # A log file keeps the last line, where a terminal clears the bar.
    with Progress(console=console, transient=console.is_terminal, redirect_stdout=False) as bar:
        task = bar.add_task("Tuning", total=steps)
        yield lambda: bar.advance(task)
