// Turns the text of the filter into conditions on runs. docs/reports.md gives the rules for users.
//
// A column has a `title`, and `values` with one entry for each row. In a column of numbers, an entry is a number or
// null. In a column of text, it is a position in the column's sorted `texts`.
// A condition has a `description` for the reader, and a function `accepts(row)`.

// The columns that get a selector, and in which a word is sought as a whole value. If several have the word, as with
// "paper", the first one counts.
const SELECTABLE_TITLES = [
  "backend", "formulation", "settings", "status", "model", "family", "n1", "n2", "K", "m2",
  "ambiguity", "beta", "gamma", "label", "instance", "solver_seed", "confirmed_by",
];
// A shorter word is part of many a run id by chance.
const SHORTEST_PART_OF_ID = 6;
// The rest of the report prints radii with this many significant digits.
const PRINTED_DIGITS = 6;

function columnTitled(columns, title) {
  return columns.find((column) => column.title.toLowerCase() === title.toLowerCase());
}

function selectableColumns(columns) {
  return SELECTABLE_TITLES.map((title) => columnTitled(columns, title)).filter(Boolean);
}

// Returns the text for an entry of `column.values`, which is empty if the run has no value.
function textOf(column, value) {
  return column.texts ? column.texts[value] : String(value ?? "");
}

// Returns the conditions that a run must all meet to match the text.
function searchConditions(columns, text) {
  const wholeText = wholeValueCondition(columns, text.trim()); // a name may contain spaces
  if (wholeText) return [wholeText];
  const anyTitle = columns.map((column) => column.title).join("|");
  const termPattern = new RegExp(`(?<title>${anyTitle})\\s*=\\s*(?<value>\\S*)|\\S+`, "gi");
  const terms = Array.from(withExplicitSet(columns, text).matchAll(termPattern));
  return terms.flatMap((term) => {
    const { title, value } = term.groups;
    if (!title) return wordConditions(columns, term[0]);
    if (!value) return []; // the user is still typing
    return [columnCondition(columnTitled(columns, title), value.replace(/,$/, ""))];
  });
}

// A report on several ambiguity sets calls a model "robust paper". That "paper" is the set, and not the formulation.
function withExplicitSet(columns, text) {
  const setNames = columnTitled(columns, "ambiguity")?.texts.filter(Boolean) ?? [];
  if (setNames.length < 2) return text;
  return text.replace(/\brobust\s+paper(?=[\s,]|$)/gi, "robust ambiguity=paper");
}

function wordConditions(columns, word) {
  // The report writes a label in brackets, as in "cplex / tuned (main)", and puts commas between terms.
  const bareWord = word.replace(/^\(|\)?,?$/g, "");
  const wholeValue = wholeValueCondition(columns, word) ?? wholeValueCondition(columns, bareWord);
  if (wholeValue) return [wholeValue];
  if (word.includes("/")) return word.split("/").filter(Boolean).flatMap((part) => wordConditions(columns, part));
  // A short number is part of almost every instance's name, so it is taken as the main size.
  if (/^\d{1,3}$/.test(word)) return [columnCondition(columnTitled(columns, "n1"), word)];
  const canBeId = word.length >= SHORTEST_PART_OF_ID;
  const searchedColumns = columns.filter((column) => column.texts && (canBeId || column.title !== "run_id"));
  const conditions = searchedColumns.map((column) => containsCondition(column, word));
  const accepts = (row) => conditions.some((condition) => condition.accepts(row));
  return [{ description: `any column contains "${word}"`, accepts }];
}

// Returns the condition for the first column of names, or n1, that has the word as a value. Otherwise returns null.
function wholeValueCondition(columns, word) {
  if (!word) return null;
  const candidates = selectableColumns(columns).filter((column) => column.texts || column.title === "n1");
  const column = candidates.find((candidate) => valuesEqualTo(candidate, word).size > 0);
  return column ? columnCondition(column, word) : null;
}

// Returns the condition for TITLE=WORD. If no text of the column equals the word, a part of a text is enough.
function columnCondition(column, word) {
  const values = valuesEqualTo(column, word);
  if (column.texts && values.size === 0) return containsCondition(column, word);
  return { description: `${column.title} = ${word}`, accepts: (row) => values.has(column.values[row]) };
}

function containsCondition(column, word) {
  const matches = column.texts.map((text) => text.toLowerCase().includes(word.toLowerCase()));
  return { description: `${column.title} contains "${word}"`, accepts: (row) => matches[column.values[row]] };
}

// Returns the set of entries of `column.values` that the word names, in any letter case.
function valuesEqualTo(column, word) {
  const isEqual = (value) => {
    if (column.texts) return column.texts[value].toLowerCase() === word.toLowerCase();
    if (value === null) return false;
    return value === Number(word) || Number(value.toPrecision(PRINTED_DIGITS)) === Number(word);
  };
  const distinctValues = Array.from(new Set(column.values));
  return new Set(distinctValues.filter(isEqual));
}
