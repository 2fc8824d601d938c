"""The pass over the healthy data, as a tree reduction."""

from functools import reduce

from fidiag._core.data.signals import Block, Signals
from fidiag._core.fitting.screen import CONTEXT
from fidiag._core.fitting.survey import Plan, Survey
from fidiag._dask.graph import Graph

# A survey holds a matrix of (horizon × channels)², so a task should take few at once.
_BRANCHES = 4


def survey_as_tree(signals: Signals, plan: Plan) -> Survey:
    """The tasks are the plan's and not the chunks, so every chunking gives the same bits."""
    spans = [(task.start, min(task.stop + CONTEXT, len(signals))) for task in plan.tasks]
    graph = Graph(signals, spans, plan.horizon + CONTEXT)
    shared = graph.constant("plan", plan)
    level = [
        graph.call("survey", index, _surveyed, shared, index, block)
        for index, block in enumerate(graph.blocks)
    ]
    depth = 0
    while len(level) > 1:
        depth += 1
        level = [
            graph.call(f"join{depth}", first, _joined, *level[first : first + _BRANCHES])
            for first in range(0, len(level), _BRANCHES)
        ]
    survey: Survey = graph.compute(*level)[0]
    return survey


def _surveyed(plan: Plan, index: int, block: Block) -> Survey:
    return plan.survey(plan.tasks[index], block)


def _joined(*surveys: Survey) -> Survey:
    return reduce(Survey.join, surveys)
