"""A model in a few lines of text."""

from collections.abc import Iterable, Mapping
from typing import Any

from fidiag._core.data.layout import Layout
from fidiag._core.model.model import Model
from fidiag._errors import counted, listing
from fidiag._words.lessons import all_notes, taught_names


def summary(model: Model) -> list[tuple[str, str]]:
    """Pairs of a heading and plain text, which the reader must escape for its medium."""
    layout, provenance = model.layout, model.provenance
    source = "the data" if "samples" in provenance else "the plant"
    chosen = f", chosen from {source}" if provenance.get("horizon_chosen") else ""
    estimated = model.count > 0 and model.generator.settings.get("order") is None
    fitted = provenance.get("parameters", {})
    alarms = (
        "on any residual above rounding error"
        if model.exact
        else f"above {model.calibration.threshold:.4g}, for a false alarm rate of "
        f"{model.false_alarm_rate:g}"
    )
    faults = f"{model.max_faults} fault(s)"
    rows = [
        ("inputs", listing(layout.inputs) or "none"),
        ("outputs", listing(layout.outputs)),
        ("faults", listing(x for x in model.process_faults if x not in model.lessons.novel)),
        ("parameters", ", ".join(f"{x} = {value:.5g}" for x, value in fitted.items())),
        ("taught", taught_names(model)),
        ("trusted", listing(model.trusted)),
        ("types", _types(layout)),
        ("judged when", _condition(layout)),
        ("sample time", "not given" if layout.dt is None else f"{layout.dt:g} s"),
        ("horizon", f"{model.horizon} samples{chosen}"),
        ("dead time", dead_times(provenance.get("dead_times", []))),
        ("order", "" if model.order is None else f"{model.order}{', estimated' * estimated}"),
        ("plant", _bends(model)),
        ("generator", f"{model.generator.brief}, {len(model.kernel)} residuals"),
        ("classifier", f"{model.classifier.recipe.brief}, at most {faults} at once"),
        ("alarm", alarms),
        ("episodes", _episodes(model)),
        ("fitted on", f"{provenance['samples']:,} samples" if "samples" in provenance else ""),
        ("updated", counted(len(provenance["updates"]), "time") if "updates" in provenance else ""),
        *(("note", note) for note in all_notes(model)),
    ]
    return [(heading, text) for heading, text in rows if text]


def _bends(model: Model) -> str:
    """A learnt generator keeps curves only where these do clearly better on held-out data."""
    if model.reference is None or model.reference.linear:
        return ""
    advice = "; the 'nonlinear' generator may give sharper alarms"
    return "nonlinear" + advice * (model.filter is None)


def _episodes(model: Model) -> str:
    if model.reference is None:
        return ""
    if model.lacks_detector:
        return "from runs of alarms"
    streams = ", ".join(stream.name for stream in model.reference.streams)
    asked = model.false_episodes
    return f"from {streams}" + (f", for {asked:g} false in 100,000 samples" if asked else "")


def _types(layout: Layout) -> str:
    said = [f"{name!r} {kind}" for name, kind in layout.types.items()]
    return ", ".join(said + [f"{each.name!r} {each.type} (left out)" for each in layout.spare])


def _condition(layout: Layout) -> str:
    if layout.when is None:
        return ""
    wait = f", after {counted(layout.when.settle, 'sample')} to settle"
    return layout.when.text + wait * bool(layout.when.settle)


def dead_times(found: Iterable[Mapping[str, Any]]) -> str:
    """One phrase for each input, from the pairs in a model's provenance."""
    outputs: dict[str, dict[str, int]] = {}
    for each in found:
        outputs.setdefault(each["input"], {})[each["output"]] = each["samples"]
    phrases = []
    for name, waits in outputs.items():
        span = " to ".join(map(str, sorted({min(waits.values()), max(waits.values())})))
        phrases.append(f"{span} samples from {name!r} to {listing(list(waits))}")
    return "; ".join(phrases)
