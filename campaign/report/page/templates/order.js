"use strict";
// The data, and which configurations are shown in what order.
// Users' text reaches the page only as text nodes and Options, and through Bokeh's tooltips, which escape it.
const byId = (id) => document.getElementById(id);
const sections = JSON.parse(byId("data").textContent);
const filters = [...document.querySelectorAll("#filters select")];
const byName = new Intl.Collator("en", { numeric: true });

function element(tag, className, ...children) {
  const made = Object.assign(document.createElement(tag), { className });
  made.append(...children);
  return made;
}

function fillSelect(select, options, value) {
  select.replaceChildren(...options.map(([index, text]) => new Option(text, index)));
  select.value = value;
}

const filterTitle = (select) => select.previousElementSibling.textContent;

function isShown(configuration) {
  return filters.every((select) => !select.value || configuration.facets[select.name].includes(select.value));
}

function compare(a, b) {
  if (typeof a !== "number" || typeof b !== "number") return byName.compare(a, b);
  return a === b ? 0 : a - b;
}

// Configurations without a value come last in both directions. Equal verdicts go by their worst error.
function sorted(section) {
  const key = byId("sort").value;
  const sign = byId("direction").value === "descending" ? -1 : 1;
  const valueOf = (configuration, name) => {
    const value = name ? configuration.sortValues[name] ?? null : section.configurations.indexOf(configuration);
    return value === "inf" ? Infinity : value;
  };
  const by = (name, first, second) => {
    const [a, b] = [valueOf(first, name), valueOf(second, name)];
    return a === null || b === null ? (a === null) - (b === null) : sign * compare(a, b);
  };
  return [...section.configurations].sort((a, b) => by(key, a, b) || (key === "verdict" ? by("worst", a, b) : 0));
}

const shownIn = (section) => sorted(section).filter(isShown);

// Whatever belongs to one configuration has data-of, and stands at the end of its parent.
function arrange() {
  const parts = new Map();
  for (const part of document.querySelectorAll("[data-of]")) {
    if (!parts.has(part.dataset.of)) parts.set(part.dataset.of, []);
    parts.get(part.dataset.of).push(part);
  }
  for (const [s, section] of sections.entries()) {
    for (const configuration of sorted(section)) {
      const hidden = !isShown(configuration);
      for (const part of parts.get(`${s}-${section.configurations.indexOf(configuration)}`)) {
        part.hidden = hidden;
        part.parentNode.append(part);
      }
    }
    for (const part of document.querySelectorAll(`[data-section="${s}"]`)) part.hidden = !section.configurations.some(isShown);
  }
  for (const button of document.querySelectorAll("[data-sort]")) {
    button.parentNode.ariaSort = button.dataset.sort === byId("sort").value ? byId("direction").value : null;
  }
  sayWhatIsShown();
}

function sayWhatIsShown() {
  const all = sections.flatMap((section) => section.configurations);
  const count = `${all.filter(isShown).length} of ${all.length} configurations`;
  const active = filters.filter((select) => select.value).map((select) => `${filterTitle(select)} = ${select.value}`);
  byId("shown").textContent = count;
  byId("filtered").replaceChildren(element("strong", "", "Filtered."), ` This shows ${count}: those with ${active.join(", ")}.`);
  byId("filtered").hidden = !active.length;
  document.body.classList.toggle("filtered", active.length > 0);
}

function sortBy(key) {
  const again = byId("sort").value === key && byId("direction").value === "ascending";
  byId("sort").value = key;
  byId("direction").value = again ? "descending" : "ascending";
  arrange();
}
