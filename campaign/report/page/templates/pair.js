// Two configurations of one class and reporting rate, side by side.
const pairs = new Map();

// Of two cells of the table of errors, as they read. An incomplete value may yet grow, so it is not compared.
function ratioText(cells) {
  const [a, b] = cells.map((cell) => (cell.classList.contains("incomplete") ? NaN : parseFloat(cell.textContent.replace(/^[*^]+/, ""))));
  if (!Number.isFinite(b / a)) return "";
  const ratio = Number((b / a).toPrecision(2));
  return ratio && (ratio < 1e-3 || ratio >= 1e5) ? ratio.toExponential().replace("+", "") : String(ratio);
}

function copyOf(cell) {
  const copy = cell.cloneNode(true);
  copy.hidden = false;
  delete copy.dataset.of;
  return copy;
}

function pairRows(section, indices) {
  const s = sections.indexOf(section);
  const pair = indices.map((index) => section.configurations[index]);
  const textRow = (title, cellOf) => {
    const heading = Object.assign(element("th", "", title), { colSpan: 3 });
    return element("tr", "", heading, ...pair.map(cellOf), element("td", ""));
  };
  const textCell = (text, className = "") => element("td", `text ${className}`, text);
  const differs = ({ name }) => name !== "verdict" && pair[0].facets[name][0] !== pair[1].facets[name][0];
  const errors = [...document.querySelectorAll(`[data-section="${s}"] .errors tbody tr`)].map((row) => {
    const cells = indices.map((index) => copyOf(row.querySelector(`[data-of="${s}-${index}"]`)));
    return element("tr", row.className, ...[...row.cells].slice(0, 3).map(copyOf), ...cells, element("td", "", ratioText(cells)));
  });
  return [
    textRow("verdict", (c) => textCell(c.verdictText, c.verdict)),
    textRow("tightest", (c) => textCell(c.tightest)),
    ...filters.filter(differs).map((select) => textRow(filterTitle(select), (c) => textCell(c.facets[select.name][0]))),
    ...errors,
  ];
}

function showPair(section) {
  const indices = pairs.get(section) ?? [0, Math.min(1, section.configurations.length - 1)];
  const pair = indices.map((index) => section.configurations[index]);
  const options = sorted(section).map((c) => [section.configurations.indexOf(c), c.name]);
  fillSelect(byId("pair-section"), sections.map((s, index) => [index, s.title]), sections.indexOf(section));
  fillSelect(byId("first"), options, indices[0]);
  fillSelect(byId("second"), options, indices[1]);
  const names = [`A: ${pair[0].name}`, `B: ${pair[1].name}`].map((text) => element("th", "text", text));
  const headings = [...["test", "", "limit"].map((text) => element("th", "", text)), ...names, element("th", "", "B\u00a0/\u00a0A")];
  byId("pair-table").replaceChildren(element("thead", "", element("tr", "", ...headings)), element("tbody", "", ...pairRows(section, indices)));
  byId("pair-figures").replaceChildren(...section.tests.map((_, test) => envelopeFigure(section, test, pair)).filter(Boolean));
}
