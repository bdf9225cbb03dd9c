// A click on a point or on a row of the table shows that design, and marks it everywhere.

const designTable = document.getElementById("table");
const designRows = [...designTable.tBodies[0].rows];
const columnNames = [...designTable.tHead.rows[0].cells].map((cell) => cell.textContent);

function showDesign(position) {
  const panel = document.getElementById("design");
  const values = [...designRows[position].cells].map((cell) => cell.textContent);
  const entries = values.map((value, i) => [columnNames[i], value, page.objectives.includes(i) ? "objective" : ""]);
  panel.querySelector("h2").textContent = `Design ${values[0]}`;
  listPairs(panel.querySelector("dl"), entries.slice(1));
  designRows.forEach((row, i) => row.classList.toggle("chosen", i === position));
  for (const { element } of plots) {
    const traces = element.data.flatMap((trace, i) => (trace.type === "scatter" && trace.customdata ? [i] : []));
    if (traces.length) Plotly.restyle(element, { selectedpoints: [[position]] }, traces);
  }
}

drawn.then(() => {
  for (const { element } of plots) element.on("plotly_click", ({ points }) => showDesign(points[0].customdata));
  designTable.classList.add("choosable");
  designRows.forEach((row, position) => {
    row.tabIndex = 0;
    row.addEventListener("focus", () => showDesign(position));
  });
});
