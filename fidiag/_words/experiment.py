"""What a planned test is, what it should settle, and how to use its log."""

import math
from collections.abc import Iterator

from fidiag._core.assessment.outlook import ANSWERS, Experiment, Outlook
from fidiag._core.model.model import Model
from fidiag._errors import counted, listing
from fidiag._words.quantities import amount

_SPANS = (("days", 86400), ("hours", 3600), ("minutes", 60))


def length(samples: int, dt: float | None) -> str:
    if dt is None:
        return counted(samples, "sample")
    name, size = next((each for each in _SPANS if samples * dt >= 2 * each[1]), ("seconds", 1))
    return f"{counted(samples, 'sample')} ({amount(samples * dt / size, name)})"


def why(model: Model, name: str, outlook: Outlook) -> str:
    """One input's outlook, to follow its name."""
    rivals, unit = listing(outlook.rivals, limit=4), model.layout.units.get(name, "")
    move = f"A move of {amount(outlook.needed, unit)}"
    would_do = f"{move} would do."
    if math.isnan(outlook.needed):
        would_do = "Give it a move that plainly shows in some sensor."
    elif outlook.needed < 1e-300:
        would_do = "The data have no noise, so any move would do."
    elif name in model.unexcited:
        would_do = f"{move} or more may do."
    if outlook.reason == "alike" and len(model.layout.outputs) == 1:
        return "With one output no faults can be told apart, whatever the test. Add a sensor."
    cause = _cause(model, name)
    return {
        "trusted": "It is trusted, so it is never blamed.",
        "known": "Its effect is known already, so it needs no test.",
        "taught": f"{cause}, and the test will show what it does. {would_do}",
        "faint": f"{cause}, and the allowed move is small against the noise. {would_do}",
        "too small": f"{cause}, and the allowed move is lost in the noise. {would_do}",
        "left alone": f"{cause}, and the test leaves it alone. {would_do}",
        "gain unknown": f"{cause}, so nothing says whether this move is enough. {would_do}",
        "untried": (
            "It moved freely enough, yet a small bias was not named when tried on the "
            "healthy data. A test may sharpen the model."
        ),
        "followed": (
            f"Its effect is known, but {rivals} follows it so closely that some of its faults may "
            "pass for that sensor's. Another sensor would help more than a test."
        ),
        "alike": (
            f"Its effect is known, and the sensors show its faults much like those of {rivals}. A "
            "test seldom changes that, and another sensor may."
        ),
        "unseen": "It reaches no sensor in a way that could be told from a disturbance.",
        "shadowed": (
            f"The effect of {rivals} stays unknown, which makes that a suspect in every episode. "
            "Move it too, or list it as trusted."
        ),
    }[outlook.reason]


def _cause(model: Model, name: str) -> str:
    if name in model.unexcited:
        return "The healthy data never showed its effect"
    if name in model.entangled:
        return "It moved together with other commands under feedback"
    locked = model.reference and model.reference.loops.locked[model.layout.inputs.index(name)]
    if name in model.undithered or locked:
        return "It moved only as its controller made it"
    return "It moved too little on its own"


def advice(model: Model, test: Experiment) -> Iterator[str]:
    dt, reasons = model.layout.dt, {each.reason for each in test.outlooks}
    pace = "one row a sample" if dt is None else f"one row every {amount(dt, 's', digits=6)}"
    running = f", and while {model.layout.when.text}" if model.layout.when else ""
    yield (
        f"Run the test for {length(len(test.signal), dt)}, {pace}, while the plant is "
        f"healthy{running}. Leave the controllers on, add the signal to their outputs, and log "
        "each command with the signal in it."
    )
    if not model.count:
        yield (
            "This diagnoser was built from a model of the plant, so a test teaches it nothing. Fit "
            "another on the test's log to check that model."
        )
        return
    if not reasons & {"taught", "faint", "gain unknown", "untried"}:
        settled = all(ANSWERS[each] != "no" for each in reasons)
        yield (
            "No test is needed: the healthy data show the effect of every command."
            if settled
            else "As it stands, this test is not worth running: it would settle nothing."
        )
    old = "the old healthy log"
    if model.provenance.get("samples", 0) > test.most_old:
        old = f"at most {length(test.most_old, dt)} of {old}"
    yield (
        f"Afterwards fit again, with the same options, on the test's log together with {old}. A "
        "model that has seen only the test raises false alarms in ordinary running."
    )
