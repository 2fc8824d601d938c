"""Turn any generator into a stream of residuals, with its response and its held-out rows."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from fidiag._core.checks import Floats, Indices
from fidiag._core.data.frames import FRAME, filled
from fidiag._core.data.layout import Layout
from fidiag._core.model.filter import Filter
from fidiag._core.model.model import Model
from fidiag._core.model.protocols import Configured, Culprit, Generator, PluginError
from fidiag._core.model.reference import Loops, Stream
from fidiag._core.residuals.design import checked_filter, checked_kernel
from fidiag._core.residuals.excerpt import Excerpt, ExcerptTraining
from fidiag._core.residuals.probing import mean_response, require_causal
from fidiag._core.residuals.streams import rows_of
from fidiag._core.threads import Mapper, begun
from fidiag._errors import FidiagError

_NO_ROWS = np.empty((0, 0), np.float32)
# Relative size below which a direction is rounding error.
_RANK = 1e-8


def supporting_streams(
    generators: Sequence[Configured[Any]],
    excerpt: Excerpt,
    layout: Layout,
    loops: Loops,
    horizon: int,
    channels: Indices,
    mapper: Mapper = map,
) -> Iterator[Stream]:
    """A generator that refuses the data is left out, and so is one that needs every channel.

    With threads, all fits begin at once, and go on until their streams are asked for.
    """

    def fitted(generator: Configured[Any]) -> Stream | None:
        try:
            return _supporting_stream(generator, excerpt, layout, loops, horizon, channels)
        except FidiagError as error:
            if isinstance(error, PluginError) and len(channels) == len(layout.channels):
                raise
            return None

    usable = (excerpt.rows >= 0).any() and channels.max(initial=0) >= len(layout.inputs)
    return filter(None, begun(mapper, fitted, generators if usable else ()))


def _supporting_stream(
    generator: Configured[Any],
    excerpt: Excerpt,
    layout: Layout,
    loops: Loops,
    horizon: int,
    channels: Indices,
) -> Stream:
    """Fit a generator on these channels of the excerpt, and again without each fold."""
    training = partial(ExcerptTraining, excerpt, layout, loops, horizon, channels)
    whole, component = training(), generator.component
    folds = [*map(training, range(whole.n_folds)), whole]
    if isinstance(component, Generator):
        kernels = []
        for each in folds:
            weights = checked_kernel(generator, each).weights
            mean = (each.mean - each.centre) / each.scale
            wide = np.zeros((*weights.shape[:2], len(excerpt.scale)))
            wide[..., channels] = weights
            kernels.append((wide, -np.tensordot(weights, mean, 2)))
        stream = kernel_stream(generator.recipe.name, *kernels[-1], len(layout.inputs))
        others = [kernel_stream("", *each, len(layout.inputs), like=stream) for each in kernels]
    else:
        with Culprit("generator", generator.recipe.name) as culprit:
            crossed = getattr(component, "cross_fit", None)
            fits = list(crossed(whole) if crossed else map(component.fit, folds))
        if len(fits) != len(folds):
            raise culprit.error("must give a fit without each fold, and last one on all of them")
        healthy = excerpt.bridged[:, channels]
        healthy = healthy[~np.isnan(healthy).any(axis=1)]
        filters = [checked_filter(generator, fitted, whole, healthy) for fitted in fits]
        if filters[-1].process_faults:
            raise PluginError(
                f"The generator {generator.recipe.name!r} names process faults, which a supporting "
                "one cannot. Give it as generator=."
            )
        require_causal(filters[-1], healthy)
        stream = filter_stream(filters[-1], excerpt, channels, len(layout.inputs))
        others = [replace(stream, filter=each) for each in filters]
    return with_held_out(declared(stream, component), others.__getitem__, excerpt, excerpt.fold)


def declared(stream: Stream, component: object) -> Stream:
    """With what the generator's class says of itself, unless its fit says otherwise."""
    fitted = stream.filter.fitted if stream.filter else {}
    return replace(
        stream,
        extrapolates=bool(fitted.get("extrapolates", getattr(component, "extrapolates", False))),
        suits_feedback=bool(getattr(component, "suits_feedback", False)),
    )


def kernel_stream(
    name: str, kernel: Floats, offset: Floats, inputs: int, like: Stream | None = None
) -> Stream:
    """For a kernel on scaled windows, oldest lag first. A fold's rows are made `like` these."""
    response = kernel[:, ::-1].transpose(1, 0, 2)
    if len(kernel) > kernel.shape[2]:
        projection = _newest(
            response[0, :, inputs:], like.response[0, :, inputs:] if like else None
        )
        response, offset = projection.T @ response, offset @ projection
    sizes = np.abs(response).max(axis=(1, 2))
    memory = 1 + int(np.flatnonzero(sizes >= _RANK * sizes.max())[-1])
    channels = np.arange(kernel.shape[2])
    return Stream(
        name=name,
        response=response[:memory],
        offset=offset,
        channels=channels,
        memory=memory,
        held_out=_NO_ROWS,
    )


def kernel_mix(stream: Stream, model: Model) -> Floats:
    """The model's residuals × the stream's rows, for one that was made from the model's kernel."""
    own = np.pad(stream.response, ((0, model.horizon - len(stream.response)), (0, 0), (0, 0)))
    own = own[::-1].transpose(0, 2, 1).reshape(-1, len(stream.offset))
    kernel = (model.kernel * model.scale).reshape(len(model.kernel), -1)
    return np.asarray(np.linalg.lstsq(kernel.T, own)[0], np.float64)


def filter_stream(filter: Filter, excerpt: Excerpt, channels: Indices, inputs: int) -> Stream:
    component, healthy = filter.generator.component, excerpt.bridged[:, channels]
    stride, stands_in = getattr(component, "stride", 1), hasattr(component, "expected")
    if stride not in (1, 2, 4, FRAME):
        raise filter.culprit.error(f"must have a stride of 1, 2, 4 or {FRAME}")
    if stands_in and filter.width != len(channels):
        raise filter.culprit.error("has expected(), and so must give a row for each channel")
    healthy = healthy[~np.isnan(healthy).any(axis=1)]
    own, offset, memory, linear = mean_response(filter, healthy, stride)
    response, projection = np.zeros((*own.shape[:2], len(excerpt.scale))), None
    response[..., channels] = own
    if filter.width > len(channels):
        projection = _newest(response[0, :, inputs:])
        response, offset = projection.T @ response, offset @ projection
    return Stream(
        name=filter.generator.recipe.name,
        response=response,
        offset=offset,
        filter=filter,
        projection=projection,
        channels=channels,
        stride=stride,
        memory=memory,
        linear=linear,
        stands_in=bool(stands_in),
        held_out=_NO_ROWS,
    )


def with_held_out(
    stream: Stream, without: Callable[[int], Stream], excerpt: Excerpt, fold: Indices
) -> Stream:
    """Each run of frames gets the rows of the stream that was fitted `without` its fold."""
    values = filled(excerpt.values, np.zeros(len(excerpt.scale)))
    shape, stride = (len(values) // stream.stride, len(stream.offset)), stream.stride
    rows, variances, varies = np.empty(shape), np.ones(shape), False
    fold, lead = fold[::FRAME], -(-stream.memory // FRAME) * FRAME
    values = np.pad(values, ((lead, 0), (0, 0)), mode="edge")
    edges = (FRAME * np.flatnonzero(np.diff(fold, prepend=-1, append=-1))).tolist()
    for start, stop in pairwise(edges):
        own, variance, _ = rows_of(without(fold[start // FRAME]), values[start : stop + lead], lead)
        rows[start // stride : stop // stride] = own
        if variance is not None:
            variances[start // stride : stop // stride], varies = variance, True
    largest = np.finfo(np.float32).max
    return replace(
        stream,
        held_out=np.clip(rows, -largest, largest).astype(np.float32),
        held_out_variance=np.minimum(variances, largest).astype(np.float32) if varies else None,
    )


def with_white_rows(stream: Stream, covariance: Floats, samples: int) -> Stream:
    """For a plant without noisy healthy data, Gaussian noise stands in for held-out rows."""
    variances, axes = np.linalg.eigh(covariance)
    noise = np.random.default_rng(0).standard_normal((samples, len(covariance)))
    rows = noise * np.sqrt(np.maximum(variances, 0)) @ axes.T
    return replace(stream, held_out=rows.astype(np.float32))


def _newest(moved: Floats, like: Floats | None = None) -> Floats:
    """A window's rows × the few that hold all that the newest readings add to it.

    `moved` is row × sensor. Where the sensors move independent directions, each new row is one
    sensor less what the rest of the window expects of it.
    """
    if like is None:
        _, sizes, like = np.linalg.svd(moved, full_matrices=False)
        rank = max(int((sizes > _RANK * sizes[0]).sum()), 1)
        like = np.eye(rank) if rank == moved.shape[1] else like[:rank]
    return np.asarray(np.linalg.pinv(moved @ np.transpose(like)).T)
