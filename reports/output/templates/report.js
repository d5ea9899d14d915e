"use strict";
// The table of all runs. Only one page of rows is ever in the document, so its size does not matter.
(() => {
  const PAGE = 25;
  const element = (id) => document.getElementById(id);
  const columns = JSON.parse(element("run-data").textContent);
  const status = columns.find((column) => column.title === "status");
  const textColumns = columns.filter((column) => column.texts);
  const everyRow = Array.from(status.values.keys());
  let rows = everyRow, start = 0, sorted = null, direction = 1;

  function shown(column, row) {
    const value = column.values[row];
    if (column.texts) return column.texts[value];
    return value === null ? "-" : String(value);
  }

  function draw() {
    const lines = rows.slice(start, start + PAGE).map((row) => {
      const line = document.createElement("tr");
      for (const column of columns) {
        const cell = line.insertCell();
        cell.textContent = shown(column, row);
        cell.className = column.texts ? column.kind : "number";
        if (column === status && ["wrong", "error"].includes(cell.textContent)) cell.classList.add("bad");
      }
      return line;
    });
    element("table-runs").tBodies[0].replaceChildren(...lines);
    element("position").textContent = rows.length
      ? `Runs ${start + 1} to ${start + lines.length} of ${rows.length}`
      : "No run matches";
    element("previous").disabled = start === 0;
    element("next").disabled = start + PAGE >= rows.length;
  }

  function select() {
    const wanted = element("status").value;
    rows = everyRow.filter((row) => wanted === "" || status.values[row] === Number(wanted));
    for (const word of element("filter").value.toLowerCase().split(/\s+/).filter(Boolean)) {
      // A short word, such as 10, is part of many an id by chance.
      const has = (column, text) => (column.title !== "run_id" || word.length >= 6) && text.toLowerCase().includes(word);
      const matches = textColumns.map((column) => column.texts.map((text) => has(column, text)));
      rows = rows.filter((row) => textColumns.some((column, i) => matches[i][column.values[row]]));
    }
    if (sorted) {
      // Texts are numbered in their own order, so they sort as numbers do. Unknown values go last.
      const values = sorted.values;
      rows.sort((a, b) => (values[a] === null) - (values[b] === null) || direction * (values[a] - values[b]));
    }
    start = 0;
    draw();
  }

  const header = element("table-runs").tHead.rows[0];
  for (const column of columns) {
    const cell = header.appendChild(document.createElement("th"));
    const button = cell.appendChild(document.createElement("button"));
    button.textContent = column.title;
    if (!column.texts) cell.className = "number";
    cell.addEventListener("click", () => {
      direction = sorted === column ? -direction : 1;
      sorted = column;
      for (const other of header.cells) other.removeAttribute("aria-sort");
      cell.setAttribute("aria-sort", direction > 0 ? "ascending" : "descending");
      select();
    });
  }
  status.texts.forEach((text, number) => element("status").add(new Option(text, number)));
  element("filter").addEventListener("input", select);
  element("status").addEventListener("change", select);
  element("previous").addEventListener("click", () => { start -= PAGE; draw(); });
  element("next").addEventListener("click", () => { start += PAGE; draw(); });
  draw();
})();
