"""Scenario 2 of the paper: a noisy plant, no model, and a fault in each channel in turn.

Every run fits a diagnoser to 1,000 healthy samples. The figure shows the worst run over time, and
the confusion of all runs. The paper does not give its faults, so its accuracy is only a guide.

    python examples/scenario2.py [PICTURE]
"""

import sys

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr

import fidiag
from fidiag import paper

COLOURS = {"u1": "#d55e00", "y1": "#009e73", "y2": "#0072b2", "y3": "#555555"}


def run(seed: int) -> tuple[xr.Dataset, xr.Dataset]:
    healthy, test = paper.scenario2(seed)
    return fidiag.fit(healthy, horizon=paper.SCENARIO2_HORIZON).diagnose(test), test


def draw_run(result: xr.Dataset, test: xr.Dataset, fault: plt.Axes, verdict: plt.Axes) -> None:
    time, alarm = result["time"].values, result["alarm"].values
    top = result["score"].fillna(0).idxmax("channel").values
    for row, (name, colour) in enumerate(COLOURS.items()):
        active = test["fault"].sel(channel=name).values
        signal = test["fault_signal"].sel(channel=name).where(active)
        fault.plot(time, signal, color=colour, linewidth=0.8)
        fault.fill_between(time, signal, color=colour, alpha=0.25, linewidth=0)
        middle = time[active].mean()
        fault.text(middle, 0.93, name, transform=fault.get_xaxis_transform(), ha="center")
        chosen = time[alarm & (top == name)]
        verdict.plot(chosen, np.full(len(chosen), row), "|", markersize=12, color=colour)
    fault.axhline(0, color="#dddddd", zorder=0)
    fault.margins(y=0.12)
    fault.set(ylabel="fault signal", xlim=(0, len(time)))
    verdict.set_yticks(range(len(COLOURS)), COLOURS)
    verdict.set(ylabel="top score", xlabel="sample", ylim=(3.6, -0.6))
    ambiguous = result["suspect"].sum("channel").values > 1
    for ax in (fault, verdict):
        place = {"transform": ax.get_xaxis_transform(), "step": "mid", "zorder": 0}
        shade = ax.fill_between(time, 0, 1, where=ambiguous, color="#fbe9c3", **place)
        ax.spines[["top", "right"]].set_visible(False)
    if ambiguous.any():
        fault.legend(
            [shade], ["ambiguous"], loc="lower right", bbox_to_anchor=(1, 1), frameon=False
        )


def main(path: str = "scenario2.png", runs: int = 30) -> plt.Figure:
    trials = [run(seed) for seed in range(runs)]
    each = xr.concat([fidiag.score(*trial) for trial in trials], "run")
    scores, worst = each.mean("run"), each["accuracy"].values.argmin()
    accuracy = float(scores["accuracy"])
    print(f"Accuracy over {runs} runs: {accuracy:.2%} (published: {paper.PUBLISHED_ACCURACY:.2%})")

    figure, axes = plt.subplot_mosaic(
        [["fault", "confusion"], ["verdict", "confusion"]],
        figsize=(10, 4.2),
        width_ratios=[2, 1],
        height_ratios=[3, 2],
        gridspec_kw={"wspace": 0.06},
        layout="constrained",
    )
    axes["verdict"].sharex(axes["fault"])
    axes["fault"].tick_params(labelbottom=False)
    axes["fault"].set_title("Scenario 2: the worst run", loc="left", fontweight="bold")
    draw_run(*trials[worst], axes["fault"], axes["verdict"])
    fidiag.plot.confusion(scores, ax=axes["confusion"])
    axes["confusion"].set_title(
        f"All {runs} runs: {accuracy:.1%} right", loc="left", fontweight="bold"
    )
    figure.align_ylabels([axes["fault"], axes["verdict"]])
    figure.savefig(path, dpi=110)
    return figure


if __name__ == "__main__":
    main(*sys.argv[1:2])
