// The verdict matrix and the tables of worst errors. One that is too wide is cut into parts, so that none scrolls.
const heading = (text, attributes = {}) => element("th", attributes, text);

function table(className, headings, bodies) {
  const head = element("thead", {}, element("tr", {}, headings));
  return element("table", { class: className }, head, bodies.map((rows) => element("tbody", {}, rows)));
}

// How many columns of `width` pixels fit beside `taken` pixels. Paper has smaller type.
const columnsThatFit = (taken, width) => Math.floor((pageWidth() * (onPaper ? 1.8 : 1) - taken) / width);

function sortingHeading(text, key, place) {
  if (onPaper) return heading(text);
  const button = element("button", { type: "button", id: `sort.${place}.${key}` }, text);
  button.addEventListener("click", () => sortBy(key));
  const direction = view.has("descending") ? "descending" : "ascending";
  return heading(button, { "aria-sort": view.get("sort") === key ? direction : undefined });
}

function matrixCell(section, test, configuration) {
  const { text, outcome, shade, results } = cellOf(section, test, configuration);
  const link = element("a", {
    href: addressOf({ class: section.key, test: test.name, configuration: configuration.name, at: "detail" }),
    title: results.map((result) => result.words).join("\n"),
  }, (OUTCOME_MARKS[outcome] ?? "") + text);
  return element("td", { class: `${shade} ${outcome}` }, link);
}

// Where there is little room, a verdict stands under its configuration's name, and not in a column.
function matrixParts(section) {
  const isCompact = onPaper || isNarrow();
  const most = isCompact ? columnsThatFit(112, onPaper ? 104 : 80) : columnsThatFit(340, 84);
  return inParts(section.tests, most).map((tests, part) => {
    const place = `${section.key}.${part}`;
    const headings = [sortingHeading("configuration", "name", place)];
    if (!isCompact) headings.push(sortingHeading("verdict", "verdict", place));
    for (const test of tests) headings.push(sortingHeading(test.title, `test:${test.name}`, place));
    const rows = shownIn(section).map((configuration) => {
      const { name, outcome, tightest } = configuration;
      const verdict = element(isCompact ? "div" : "td", { class: `word ${outcome}`, title: tightest }, configuration.verdict);
      const first = isCompact ? [heading([name, part ? "" : verdict])] : [heading(name), verdict];
      return element("tr", {}, first, tests.map((test) => matrixCell(section, test, configuration)));
    });
    return table(isCompact ? "matrix compact" : "matrix", headings, [rows]);
  });
}

// On a phone, a crowd's matrix would push all else far down, so there it is folded.
function matrices(section) {
  const count = shownIn(section).length;
  if (!isNarrow() || count <= FEW) return matrixParts(section);
  return [folded(`matrix-${section.key}`, `The results of ${count} configurations`, () => matrixParts(section))];
}

const RESULT_HEADINGS = ["", "worst", "limit", "where"];

function resultCells({ metric, value, limit, place, outcome }) {
  const marked = (OUTCOME_MARKS[outcome] ?? "") + value;
  return [element("td", {}, metric), element("td", { class: outcome }, marked), element("td", {}, limit), element("td", {}, place)];
}

const entryCell = ({ mark, text, outcome }) => element("td", { class: outcome }, mark + text);

// A body of rows for each test, under the test's name. `cellsOf` makes the cells of the line with a given number.
function errorBodies(section, cellsOf) {
  const bodies = new Map();
  for (const [number, line] of section.lines.entries()) {
    const cells = [heading(line.metric), element("td", { class: "limit" }, line.limit), ...cellsOf(number)];
    if (!bodies.has(line.test)) {
      bodies.set(line.test, [element("tr", { class: "test" }, heading(line.test, { colspan: cells.length }))]);
    }
    bodies.get(line.test).push(element("tr", {}, cells));
  }
  return [...bodies.values()];
}

function errorTables(section) {
  const most = isNarrow() ? columnsThatFit(135, 70) : columnsThatFit(230, 122);
  const shown = shownIn(section);
  const tables = () => inParts(shown, most).map((part) => {
    const headings = ["", "limit", ...part.map((configuration) => configuration.name)].map((text) => heading(text));
    return table("values", headings, errorBodies(section, (line) => part.map(({ entries }) => entryCell(entries[line]))));
  });
  return shown.length > FEW ? [folded(`tables-${section.key}`, `The tables of ${shown.length} configurations`, tables)] : tables();
}
