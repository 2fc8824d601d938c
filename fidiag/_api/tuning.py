"""Choose the horizon, generator and classifier that do best on faults injected into the data."""

import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from fidiag._api.diagnoser import Diagnoser
from fidiag._api.fitting import announced
from fidiag._api.inputs import signals_of, surveyor_for
from fidiag._api.options import DETECTORS, KINDS, SUPPORT, options_of, ordinary_kinds
from fidiag._core.assessment.contest import Contest, horizons_around
from fidiag._core.assessment.ranking import (
    DEFAULTS,
    SAMPLE_FIGURES,
    VERDICT_FIGURES,
    Candidate,
    finalists,
    ranked,
)
from fidiag._core.checks import whole_number
from fidiag._core.data.faults import generator_from
from fidiag._core.data.signals import Signals
from fidiag._core.fitting.fit import Options, fit_model
from fidiag._core.fitting.healthy import prepared
from fidiag._core.fitting.horizon import choose_horizon
from fidiag._core.model.model import Model
from fidiag._core.model.protocols import Classifier, Configured, Generator
from fidiag._errors import FidiagError
from fidiag._plugins.registry import configure, registry, resolve
from fidiag._words.notes import noted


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
    support: Any = SUPPORT,
    detectors: Any = DETECTORS,
    kinds: Any = KINDS,
    false_episodes: float | None = None,
) -> Diagnoser:
    """Like `fit`, but try several settings and keep the best. `tuning_trials` lists them all.

    Each candidate is fitted without a quarter of the data, and faults are injected into that
    quarter. Single samples pick a few finalists, whose episodes are judged on ordinary faults.
    The defaults stay unless another is clearly better, with no more wrong verdicts and no more
    false episodes. The winner is fitted on all the data.

    Parameters
    ----------
    healthy
        A dataset of the healthy plant.
    horizons
        Window lengths to try. By default, the one that `fit` chooses and for kernels others around
        it.
    generators, classifiers
        Components to try. By default, every one installed that needs no settings, but for the
        default support.
    false_alarm_rate, max_faults, trusted, when, support, detectors, kinds, false_episodes
        As for `fit`.
    seed
        Draws the faults.
    progress
        Whether to show a bar on stderr. By default, only in a terminal or a notebook.

    Examples
    --------
    >>> import fidiag
    >>> healthy, _ = fidiag.paper.scenario2(seed=0)
    >>> model = fidiag.tune(healthy, horizons=[8], generators="nullspace", classifiers="angle",
    ...                     false_alarm_rate=0.01)
    >>> fidiag.tuning_trials(model)[["horizon", "chosen"]].values.tolist()
    [[8, True]]
    """
    signals, rng = prepared(signals_of(healthy), when, trusted), generator_from(seed)
    makers, judges = _components("generator", generators), _components("classifier", classifiers)
    options = options_of(
        signals.layout,
        judges[0],
        false_alarm_rate=false_alarm_rate,
        max_faults=max_faults,
        trusted=trusted,
        support=support,
        detectors=detectors,
        kinds=kinds,
        false_episodes=false_episodes,
    )
    usual = choose_horizon(signals)
    if horizons is None:
        lengths = horizons_around(usual, signals)
    else:
        lengths = sorted({whole_number(one, "A horizon") for one in _listed(horizons, "horizons")})
    candidates = [
        Candidate(length, maker, judge)
        for length, maker, judge in product(lengths, makers, judges)
        # A generator that is no kernel takes about ten times as long to fit.
        if horizons is not None or length == usual or hasattr(maker.component, "kernel")
    ]
    # Judging the finalists takes about as long as rating all the candidates.
    with _progress_bar(2 * len(candidates) + 1, progress) as advance:
        contest = _contest(signals, candidates, options, rng)
        feedback = False
        for first in range(0, len(candidates), len(judges)):
            feedback |= _rate(contest, candidates[first : first + len(judges)], options, advance)
        rated = [candidate for candidate in candidates if candidate.figures]
        for candidate in rated:
            candidate.add_merit(options.false_alarm_rate, usual, feedback)
        final = finalists(rated, usual)
        for candidate in final:
            if len(final) > 1:
                _judge(contest, candidate, options)
            advance(len(candidates) / len(final))
        model, winner = _fit_best(signals, ranked(rated, final), candidates[0], options)
        advance(1)
    rows = [candidate.row(candidate is winner) for candidate in candidates]
    provenance = {**model.provenance, "horizon_chosen": len(lengths) > 1, "tuning": rows}
    return announced(replace(model, provenance=provenance))


def tuning_trials(diagnoser: Diagnoser) -> pd.DataFrame:
    """What `tune` tried for this diagnoser, the chosen one first and the others by merit.

    Parameters
    ----------
    diagnoser
        One that `tune` gave.

    Returns
    -------
    A table with `horizon`, `generator` and `classifier`; their `merit` on single samples, which
    is 0.8·`accuracy` + 0.2·`alarmed_accuracy`, less the excess `false_alarm_rate` and a `handicap`
    for unusual horizons and for feedback; whether it was `chosen`; and the `failure` of a candidate
    that was skipped. Finalists also have the numbers of ordinary faults that were `named`,
    `listed`, `vague`, `missed` and `wrong`, and of `false_episodes`.
    """
    if not isinstance(diagnoser, Diagnoser) or "tuning" not in diagnoser._model.provenance:
        raise FidiagError("There are no trials to list. Pass a diagnoser that fidiag.tune made.")
    table = pd.DataFrame(diagnoser._model.provenance["tuning"])
    names = ["horizon", "generator", "classifier", *SAMPLE_FIGURES, "chosen", "failure"]
    table = table.reindex(columns=[*names, *VERDICT_FIGURES])
    table = table.astype(dict.fromkeys((*SAMPLE_FIGURES, *VERDICT_FIGURES), float))
    return table.sort_values(["chosen", "merit"], ascending=False, ignore_index=True)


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
    for name in sorted(names - {*SUPPORT}, key=lambda name: (name not in DEFAULTS, name)):
        with suppress(Exception):
            found.append(configure(kind, name, {}))
    if not found:
        raise FidiagError(f"No installed {kind} works without settings. Give {kind}s=.")
    return found


def _contest(
    signals: Signals, candidates: list[Candidate], options: Options, rng: np.random.Generator
) -> Contest:
    """The stretches must suit the longest horizon, so those that the records cannot hold fail."""
    for horizon in sorted({candidate.horizon for candidate in candidates}, reverse=True):
        try:
            return Contest(signals, horizon, options.trusted, ordinary_kinds(options.kinds), rng)
        except FidiagError as error:
            for candidate in candidates:
                if candidate.horizon == horizon:
                    candidate.failure = str(error)
    raise FidiagError(candidates[0].failure)


def _rate(
    contest: Contest, group: list[Candidate], options: Options, advance: Callable[[float], None]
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
        advance(1)
    return bool(fits) and all(fit.driven for fit in fits)


def _judge(contest: Contest, each: Candidate, options: Options) -> None:
    """Add a finalist's verdicts."""
    with each.attempt():
        own = replace(options, classifier=each.classifier)
        models = [fit_model(x, each.horizon, each.generator, own).model for x in contest.training]
        references = (model.reference for model in models if model.reference)
        each.bent_loop = any(not x.linear and x.loops.feedback.any() for x in references)
        each.figures |= contest.judge(models)


def _fit_best(
    signals: Signals, order: list[Candidate], first: Candidate, options: Options
) -> tuple[Model, Candidate]:
    for best in order:
        with best.attempt():
            chosen = replace(options, classifier=best.classifier)
            surveyor = surveyor_for(signals)
            fit = fit_model(signals, best.horizon, best.generator, chosen, surveyor=surveyor)
            return noted(fit), best
    raise FidiagError(
        "No candidate could be tried, each on three quarters of the data. The first, "
        f"{first.generator.recipe.brief} with {first.classifier.recipe.brief} at horizon "
        f"{first.horizon}, failed: {first.failure}"
    )


@contextmanager
def _progress_bar(steps: int, wanted: bool | None) -> Iterator[Callable[[float], None]]:
    from rich.console import Console
    from rich.progress import Progress

    console = Console(stderr=True)
    if wanted is None:
        wanted = console.is_jupyter or (sys.stderr is not None and sys.stderr.isatty())
    if not wanted:
        yield lambda _: None
        return
    # A log file keeps the last line, where a terminal clears the bar.
    with Progress(console=console, transient=console.is_terminal, redirect_stdout=False) as bar:
        task = bar.add_task("Tuning", total=steps)
        yield lambda done: bar.advance(task, done)
