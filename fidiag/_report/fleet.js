// A plant's charts are drawn when it is first opened, since a fleet has thousands.
async function unfold(plant) {
  const waiting = plant.querySelector("template");
  if (!waiting) return;
  waiting.replaceWith(waiting.content);
  for (const group of plant.querySelectorAll(".charts")) {
    const boxes = [...group.querySelectorAll("[data-chart]")];
    await Promise.all(boxes.map(draw));
    link(boxes);
  }
}

function show(hash) {
  const plant = document.getElementById(hash.slice(1));
  if (!plant?.matches("details")) return;
  plant.open = true;
  // Its charts must take their room first, or the last plants could not come to the top.
  if (plant.querySelector("template")) window.drawn = unfold(plant);
  plant.scrollIntoView();
}

for (const plant of document.querySelectorAll(".each")) {
  plant.addEventListener("toggle", () => {
    if (plant.open && plant.querySelector("template")) window.drawn = unfold(plant);
  });
}
addEventListener("click", ({ target }) => show(target.closest("a.plant")?.hash ?? ""));
show(location.hash);
