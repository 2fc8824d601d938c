"""Fit a diagnoser to healthy data."""

from collections.abc import Sequence
from typing import Any

from fidiag._api.diagnoser import Diagnoser
from fidiag._api.inputs import signals_of, surveyor_for
from fidiag._api.options import DETECTORS, KINDS, SUPPORT, options_of
from fidiag._core import effort
from fidiag._core.data.signals import Signals
from fidiag._core.fitting.fit import Options, fit_model
from fidiag._core.fitting.healthy import prepared
from fidiag._core.fitting.survey import Plan, Survey, Surveyor
from fidiag._core.model.model import Model
from fidiag._core.model.protocols import Classifier, Configured, FilterGenerator, Generator
from fidiag._errors import counted, warn
from fidiag._plugins.registry import resolve
from fidiag._words.notes import noted, warnings_of

# About a minute on one core.
_LONG = 2e12


def fit(
    data: Any,
    *,
    horizon: int | None = None,
    generator: str | Configured[Any] | Generator | FilterGenerator = "nullspace",
    classifier: str | Configured[Classifier] | Classifier = "angle",
    false_alarm_rate: float = 1e-3,
    max_faults: int = 1,
    trusted: str | Sequence[str] = (),
    when: str | None = None,
    support: Any = SUPPORT,
    detectors: Any = DETECTORS,
    kinds: Any = KINDS,
    false_episodes: float | None = None,
) -> Diagnoser:
    """Learn how a healthy plant behaves.

    Whatever limits the trust in the result is kept in its `notes`, and warned about if it calls
    for other data or options.

    Parameters
    ----------
    data
        A dataset of the healthy plant, or a python-control time response.
    horizon
        The window length in samples. None chooses one from the data.
    generator, classifier
        Plugin components, by name, from `fidiag.generator` and `fidiag.classifier`, or instances.
    false_alarm_rate
        The share of healthy samples that may raise an alarm.
    max_faults
        How many channels may be faulty at once.
    trusted
        Inputs that cannot fail, such as the outdoor temperature.
    when
        A running condition, such as "valve > 0 and mode == 'auto'". The diagnoser learns and
        judges only while it holds, and once the plant has settled. A column that is no channel
        must be in `data`: give the condition to `read`, which also makes it the default here.
    support
        Further generators, whose residuals count as evidence for episodes. `()` leaves `generator`
        alone. `statistic`, `score` and `kernel` are those of `generator` in any case.
    detectors
        The plugins that add evidence up over time, by name, from `fidiag.detector`, or instances.
        If none reads the residuals, as with `()`, episodes are runs of alarms.
    kinds
        The kinds of fault that are tried. With `()` the classifier alone says who is blamed, so
        `support=(), kinds=()` is the paper's method.
    false_episodes
        How many to expect in 100,000 healthy samples, up to 100. It sets the limit of `sustained`.
        By default that lies well above all that the healthy data showed.

    Examples
    --------
    >>> import fidiag
    >>> plant = fidiag.paper.repaired_plant()
    >>> model = fidiag.fit(fidiag.simulate(plant, 1500, noise=0.01, seed=0), horizon=8)
    >>> model.channels
    ('u1', 'y1', 'y2', 'y3')
    """
    signals = prepared(signals_of(data), when, trusted)
    return fit_with(
        surveyor_for(signals),
        signals,
        horizon=horizon,
        generator=generator,
        classifier=classifier,
        false_alarm_rate=false_alarm_rate,
        max_faults=max_faults,
        trusted=trusted,
        support=support,
        detectors=detectors,
        kinds=kinds,
        false_episodes=false_episodes,
    )


def fit_with(
    surveyor: Surveyor,
    signals: Signals,
    *,
    horizon: int | None,
    generator: Any,
    classifier: Any,
    **choices: Any,
) -> Diagnoser:
    """`fit`, given all of its keywords and the way to pass over the data."""
    options = options_of(signals.layout, classifier, **choices)
    chosen = resolve("generator", generator)

    def foreseeing(signals: Signals, plan: Plan) -> Survey:
        work = _work(signals, plan, options)
        if work > _LONG and not plan.precise:
            _warn_of_wait(work, plan.horizon, options.max_faults)
        survey = surveyor(signals, plan)
        if work > _LONG / 10:
            effort.foresee(work)
        return survey

    return announced(noted(fit_model(signals, horizon, chosen, options, surveyor=foreseeing)))


def _work(signals: Signals, plan: Plan, options: Options) -> float:
    return effort.of_fit(
        designs=1 + len({task.fold for task in plan.tasks}),
        windows=len(signals) // plan.thinning,
        horizon=plan.horizon,
        channels=len(signals.layout.channels),
        outputs=len(signals.layout.outputs),
        max_faults=options.max_faults,
    )


def _warn_of_wait(work: float, horizon: int, max_faults: int) -> None:
    minutes = max(round(effort.seconds_for(work) / 60), 1)
    warn(
        f"At horizon {horizon:,}, this fit will take about {counted(minutes, 'minute')}. Half the "
        "horizon or half the channels would be several times as quick"
        + (", and so would a lower max_faults." if max_faults > 2 else ".")
    )


def announced(model: Model) -> Diagnoser:
    """A new diagnoser, with a warning for each note that asks something of the user."""
    for note in warnings_of(model):
        warn(note)
    return Diagnoser(model)
