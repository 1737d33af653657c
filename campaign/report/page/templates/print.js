// The printed report: wide tables in parts that fit the paper, and every envelope of what is shown.
const MOST_TESTS = 11;
const MOST_CONFIGURATIONS = 6;

// As few runs as have at most `most` items each, of nearly equal length.
function inParts(items, most) {
  const size = Math.ceil(items.length / Math.ceil(items.length / most));
  const parts = [];
  for (let start = 0; start < items.length; start += size) parts.push(items.slice(start, start + size));
  return parts;
}

// Without the link or button that a cell has on the screen.
function plainCopy(cell) {
  const content = (cell.querySelector("a, button") ?? cell).cloneNode(true).childNodes;
  return element(cell.tagName, cell.className, ...content);
}

// Each part repeats the table's first `fixed` columns.
function splitTable(table, fixed, most) {
  const [head, ...body] = [...table.rows].filter((row) => !row.hidden);
  const columns = [...head.cells].filter((cell) => !cell.hidden).map((cell) => cell.cellIndex);
  return inParts(columns.slice(fixed), most).map((part) => {
    const kept = [...columns.slice(0, fixed), ...part];
    const copyRow = (row) => element("tr", row.className, ...kept.map((k) => plainCopy(row.cells[k])));
    const className = table.classList.contains("matrix") ? "part verdicts" : "part values";
    return element("table", className, element("thead", "", copyRow(head)), element("tbody", "", ...body.map(copyRow)));
  });
}

function printedFigures(section) {
  const parts = inParts(shownIn(section), MOST_CONFIGURATIONS);
  const figures = section.tests.flatMap((_, test) => parts.map((part) => envelopeFigure(section, test, part))).filter(Boolean);
  return figures.length ? [element("h3", "", section.title), ...figures] : [];
}

function layOutForPaper() {
  for (const old of document.querySelectorAll(".parts")) old.remove();
  for (const [selector, fixed, most] of [[".matrix", 2, MOST_TESTS], [".errors", 3, MOST_CONFIGURATIONS]]) {
    for (const table of document.querySelectorAll(selector)) {
      table.parentNode.after(element("div", "parts paper", ...splitTable(table, fixed, most)));
    }
  }
  byId("printed-figures").replaceChildren(...sections.flatMap(printedFigures));
}
