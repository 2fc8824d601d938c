// Draws what charts.py gave. The charts of one group zoom together.
const touch = matchMedia("(pointer: coarse)").matches;

function draw(box) {
  const chart = JSON.parse(box.dataset.chart);
  const lines = chart.lines.map(({ colour, y }) => ({
    x: chart.x, y, mode: "lines", line: { color: colour, width: 1.3 }, hoverinfo: "x+y",
  }));
  const shapes = chart.spans.map(([x0, x1]) => ({
    type: "rect", x0, x1, yref: "paper", y0: 0, y1: 1, layer: "below",
    fillcolor: "#fbe6d6", line: { color: "#fbe6d6", width: 1 },
  }));
  if ("limit" in chart) {
    shapes.push({
      type: "line", xref: "paper", x0: 0, x1: 1, y0: chart.limit, y1: chart.limit,
      line: { color: "#222", width: 1, dash: "dash" },
    });
  }
  const layout = {
    shapes, showlegend: false, hovermode: "x", font: { size: 12, family: "system-ui, sans-serif" },
    margin: { l: 52, r: 12, t: 6, b: 40 },
    xaxis: {
      type: chart.dated ? "date" : "linear", exponentformat: "none", zeroline: false,
      tickangle: 0, automargin: true, title: { text: chart.unit, standoff: 2, font: { size: 12 } },
    },
    yaxis: {
      type: chart.log ? "log" : "linear", minorloglabels: "none", fixedrange: true,
      automargin: true, zeroline: false,
    },
  };
  // On a touch screen, a drag must scroll the page.
  return Plotly.newPlot(box, lines, layout, { displayModeBar: false, responsive: true, staticPlot: touch });
}

function link(boxes) {
  let following = false;
  for (const box of boxes) {
    box.on("plotly_relayout", async () => {
      if (following) return;
      following = true;
      const { autorange, range } = box.layout.xaxis;
      const change = autorange ? { "xaxis.autorange": true } : { "xaxis.range": [...range] };
      await Promise.all(boxes.filter(other => other !== box).map(other => Plotly.relayout(other, change)));
      following = false;
    });
  }
}

// A folded chart had no width when it was drawn.
document.getElementById("lesser")?.addEventListener("toggle", ({ target }) => {
  if (target.open) target.querySelectorAll("[data-chart]").forEach(box => Plotly.Plots.resize(box));
});

window.drawn = (async () => {
  for (const group of document.querySelectorAll(".charts")) {
    const boxes = [...group.querySelectorAll("[data-chart]")];
    await Promise.all(boxes.map(draw));
    link(boxes);
  }
})();
