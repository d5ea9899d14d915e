// Draws the table "All runs" from the data that html.py writes. search.js turns the filter's text into conditions.
// Only one page of rows is in the document at a time, so that a large table stays quick.
//
// A column has a `title`, and `values` with one entry for each run. In a column of numbers, an entry is a number or
// null. A column of text also has `texts`, its distinct texts in sorted order, and an entry is a position in those.
// Its `kind`, such as "prose" for long messages, is the CSS class of its cells.
//
// `repeatOptions` is a column of text that is not shown. It holds the options that `solve --run` needs for each run,
// quoted for the shell. They begin with --db, and include --backend or --formulation only for a user's own code.

const ROWS_PER_PAGE = 25;
const FAILED_STATUSES = ["wrong", "error"];
// These stay in the table even if all runs have the same value.
const ALWAYS_SHOWN_TITLES = ["status", "backend", "instance"];

const element = (id) => document.getElementById(id);
const table = element("table-runs");
const { columns, repeatOptions } = JSON.parse(element("run-data").textContent);
const statusColumn = columnTitled(columns, "status");
const allRows = Array.from(statusColumn.values.keys());

const varies = (column) => column.values.some((value) => value !== column.values[0]);
const selectorColumns = selectableColumns(columns).filter((column) => varies(column) || column === statusColumn);
// A column that could have a selector is left out if all runs agree in it, to keep the table narrow. Its value, unless
// it is empty, is stated once above the table.
const commonColumns = selectableColumns(columns)
  .filter((column) => !varies(column) && !ALWAYS_SHOWN_TITLES.includes(column.title));
const shownColumns = columns.filter((column) => !commonColumns.includes(column));

const selectorByColumn = new Map();
const headingByColumn = new Map();
let matchingRows = allRows;
let pageStart = 0; // the position in matchingRows of the first row that is shown
let order = null; // { title, descending } once the user has sorted

function addChild(parent, tag, text = "") {
  const child = document.createElement(tag);
  child.textContent = text;
  parent.append(child);
  return child;
}

function cellText(column, row) {
  return textOf(column, column.values[row]);
}

function formatCount(count) {
  return count.toLocaleString("en");
}

// Filtering and sorting

function addSelector(column) {
  const label = addChild(element("selectors"), "label", column.title);
  const selector = addChild(label, "select");
  selector.id = `select-${column.title}`;
  selector.setAttribute("autocomplete", "off");
  selector.add(new Option("any", ""));
  const values = Array.from(new Set(column.values));
  values.sort((first, second) => compareValues(first, second, false));
  for (const value of values) {
    selector.append(new Option(textOf(column, value) || "(none)", JSON.stringify(value)));
  }
  selector.addEventListener("change", showFirstPage);
  selectorByColumn.set(column, selector);
}

function selectorConditions() {
  const conditions = [];
  for (const [column, selector] of selectorByColumn) {
    if (selector.value === "") continue;
    const value = JSON.parse(selector.value);
    const description = `${column.title} = ${selector.selectedOptions[0].text}`;
    conditions.push({ description, accepts: (row) => column.values[row] === value });
  }
  return conditions;
}

// Texts are numbered in their sorted order, so they compare as numbers do. Missing numbers always come last.
function compareValues(first, second, descending) {
  if (first === null || second === null) return Number(first === null) - Number(second === null);
  return descending ? second - first : first - second;
}

function applyFilterAndOrder() {
  const conditions = [...searchConditions(columns, element("filter").value), ...selectorConditions()];
  matchingRows = allRows.filter((row) => conditions.every((condition) => condition.accepts(row)));
  for (const heading of headingByColumn.values()) heading.removeAttribute("aria-sort");
  if (order) {
    const column = columnTitled(columns, order.title);
    matchingRows.sort((first, second) => compareValues(column.values[first], column.values[second], order.descending));
    headingByColumn.get(column).setAttribute("aria-sort", orderDirection());
  }
  element("selection").textContent = describeSelection(conditions);
}

function orderDirection() {
  return order.descending ? "descending" : "ascending";
}

// A printout on paper omits the controls, so this text must say all that they do.
function describeSelection(conditions) {
  const orderText = order ? ` Sorted by ${order.title}, ${orderDirection()}.` : "";
  if (conditions.length === 0) return `No filter.${orderText}`;
  const filterText = conditions.map((condition) => condition.description).join(", ");
  const countText = `${formatCount(matchingRows.length)} of ${formatCount(allRows.length)}`;
  return `Filter: ${filterText}. It keeps ${countText} runs.${orderText}`;
}

function clearFilter() {
  element("filter").value = "";
  for (const selector of selectorByColumn.values()) selector.value = "";
  showFirstPage();
}

function addHeading(column) {
  const heading = addChild(table.tHead.rows[0], "th");
  heading.scope = "col";
  heading.classList.toggle("number", !column.texts);
  addChild(heading, "button", column.title);
  heading.addEventListener("click", () => {
    const wasAscending = order?.title === column.title && !order.descending;
    order = { title: column.title, descending: wasAscending };
    showFirstPage();
  });
  headingByColumn.set(column, heading);
}

// Drawing a page of rows

function showFirstPage() {
  applyFilterAndOrder();
  showPage(0);
}

function hasPage(start) {
  return start >= 0 && start < matchingRows.length;
}

function turnPage(step) {
  const start = pageStart + step * ROWS_PER_PAGE;
  if (hasPage(start)) showPage(start);
}

function showPage(start) {
  pageStart = start;
  const rows = matchingRows.slice(start, start + ROWS_PER_PAGE);
  table.tBodies[0].replaceChildren(...rows.map(tableRow));
  const range = `${formatCount(start + 1)} to ${formatCount(start + rows.length)}`;
  const position = `Runs ${range} of ${formatCount(matchingRows.length)}`;
  element("position").textContent = rows.length > 0 ? position : "No run matches";
  // A button with the attribute `disabled` would lose the keyboard's focus.
  element("previous").setAttribute("aria-disabled", !hasPage(start - ROWS_PER_PAGE));
  element("next").setAttribute("aria-disabled", !hasPage(start + ROWS_PER_PAGE));
  saveView();
}

function tableRow(row) {
  const line = document.createElement("tr");
  addCommandButton(line, row);
  for (const column of shownColumns) {
    const text = cellText(column, row);
    const cell = addChild(line, "td", column.texts ? text : text || "-");
    cell.className = column.texts ? column.kind : "number";
    cell.classList.toggle("bad", column === statusColumn && FAILED_STATUSES.includes(text));
  }
  return line;
}

// The command that repeats a run

function addCommandButton(line, row) {
  const cell = addChild(line, "td");
  cell.className = "repeat";
  const button = addChild(cell, "button", "command");
  button.setAttribute("aria-expanded", false);
  button.addEventListener("click", () => {
    const wasOpen = button.getAttribute("aria-expanded") === "true";
    button.setAttribute("aria-expanded", !wasOpen);
    if (wasOpen) line.nextElementSibling.remove();
    else line.after(commandRow(row));
  });
}

function commandRow(row) {
  const runId = cellText(columnTitled(columns, "run_id"), row);
  const options = cellText(repeatOptions, row);
  const line = element("command-row").content.firstElementChild.cloneNode(true);
  line.cells[0].colSpan = table.tHead.rows[0].cells.length;
  const code = line.querySelector("code");
  code.textContent = `bilevel-bench solve --run ${quoteForShell(runId)} ${options}`.trim();
  const runsUsersCode = / --(backend|formulation) /.test(options);
  const warningToReadTheCode = line.querySelector(".note");
  warningToReadTheCode.hidden = !runsUsersCode;
  const button = line.querySelector("button");
  button.addEventListener("click", () => copyCommand(code, button));
  return line;
}

// An edited database can have any text as a run id.
function quoteForShell(word) {
  if (/^[\w-]+$/.test(word)) return word;
  return `'${word.replaceAll("'", `'"'"'`)}'`;
}

async function copyCommand(code, button) {
  try {
    await navigator.clipboard.writeText(code.textContent);
    button.textContent = "Copied";
  } catch {
    // A page that is served without HTTPS has no access to the clipboard.
    getSelection().selectAllChildren(code);
    button.textContent = "Selected: copy it with your keyboard or menu";
  }
}

// The browser's history

// Choices are saved as texts and not as positions, because the report may be written again before it is reloaded.
function saveView() {
  const choices = {};
  for (const [column, selector] of selectorByColumn) {
    if (selector.value !== "") choices[column.title] = selector.selectedOptions[0].text;
  }
  try {
    history.replaceState({ text: element("filter").value, choices, order, pageStart }, "");
  } catch {
    // Some browsers refuse this in a frame, or after many calls. The Back button then restores an older filter.
  }
}

function restoreView() {
  const view = history.state ?? { text: "", choices: {}, order: null, pageStart: 0 };
  element("filter").value = view.text;
  for (const [column, selector] of selectorByColumn) {
    const choice = view.choices[column.title];
    const option = Array.from(selector.options).find((candidate) => candidate.value && candidate.text === choice);
    selector.value = option?.value ?? "";
  }
  const canSort = view.order && columnTitled(shownColumns, view.order.title);
  order = canSort ? view.order : null;
  applyFilterAndOrder();
  showPage(hasPage(view.pageStart) ? view.pageStart : 0);
}

// Setting up

function describeCommonValues() {
  const columnsWithValue = commonColumns.filter((column) => cellText(column, 0));
  const terms = columnsWithValue.map((column) => `${column.title} = ${cellText(column, 0)}`);
  return terms.length > 0 ? `In every run: ${terms.join(", ")}.` : "";
}

selectorColumns.forEach(addSelector);
shownColumns.forEach(addHeading);
element("common-values").textContent = describeCommonValues();
element("filter").addEventListener("input", showFirstPage);
element("clear").addEventListener("click", clearFilter);
element("previous").addEventListener("click", () => turnPage(-1));
element("next").addEventListener("click", () => turnPage(1));
// A link within the page makes another entry in the history, which must hold the current view too.
window.addEventListener("hashchange", saveView);
restoreView();
