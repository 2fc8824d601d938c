"""Scenario 1 of the paper: an actuator fault that, for a while, looks exactly like a sensor's.

Outputs y1 and y3 share a zero at 0.95. While the fault of u1 decays as 0.95ᵏ it shows in y2 alone,
so no method can tell it from a fault of y2, and the diagnosis says so.

    python examples/scenario1.py [PICTURE]
"""

import sys

import matplotlib.pyplot as plt
import numpy as np

import fidiag
from fidiag import paper

STYLES = {
    "u1": {"color": "#d55e00", "linewidth": 3},
    "y1": {"color": "#009e73", "linestyle": ":"},
    "y2": {"color": "#0072b2", "linestyle": "--"},
    "y3": {"color": "#777777", "linestyle": "-."},
}


def main(path: str = "scenario1.png") -> plt.Figure:
    diagnoser = fidiag.from_plant(paper.repaired_plant(), horizon=paper.SCENARIO1_HORIZON)
    data = paper.scenario1()
    result = diagnoser.diagnose(data)
    time = result["time"].values
    ambiguous = time[result["suspect"].sum("channel").values > 1]
    suspects = " and ".join(result["channel"].values[result["suspect"].any("time").values])
    print(f"Suspects from sample {ambiguous[0]:g} to {ambiguous[-1]:g}: {suspects}")

    figure, (fault, scores, verdict) = plt.subplots(
        3, sharex=True, figsize=(8, 5.2), height_ratios=[3, 3, 2], layout="constrained"
    )
    fault.set_title("Scenario 1: a fault of u1, without noise", loc="left", fontweight="bold")
    fault.plot(time, data["fault_signal"].sel(channel="u1"), color=STYLES["u1"]["color"])
    fault.set_ylabel("fault of u1")
    fault.text(ambiguous.mean(), -0.6, f"ambiguous: {suspects}\nlook the same", ha="center")
    for row, (name, style) in enumerate(STYLES.items()):
        scores.plot(result["score"].sel(channel=name).where(result["alarm"]), label=name, **style)
        suspected = time[result["suspect"].sel(channel=name).values]
        verdict.plot(suspected, np.full(len(suspected), row), "s", ms=4, color=style["color"])
    near = float(result["score"].sel(channel="y2")[-1])
    scores.text(time[-1], 0.93, f"y2 comes close: {near:.4f}", ha="right", va="top", size="small")
    scores.set(ylabel="cos θ", ylim=(-0.05, 1.08))
    scores.legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
    verdict.set_yticks(range(len(STYLES)), STYLES)
    verdict.set(ylabel="suspects", xlabel="sample", ylim=(3.6, -0.6), xlim=(0, len(time)))
    for ax in (fault, scores, verdict):
        ax.axvspan(ambiguous[0] - 0.5, ambiguous[-1] + 0.5, color="#fbe9c3", zorder=0)
        ax.spines[["top", "right"]].set_visible(False)
    figure.align_ylabels()
    figure.savefig(path, dpi=120)
    return figure


if __name__ == "__main__":
    main(*sys.argv[1:2])
