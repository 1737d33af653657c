// Which configurations are shown, and in what order.
const byName = new Intl.Collator("en", { numeric: true });
const filters = [...document.querySelectorAll("#filters select[name^='only.']")].map((select) => select.name.slice("only.".length));

const activeFilters = () => filters.filter((axis) => view.get(`only.${axis}`));
const nameFilter = () => (byId("named") ? view.get("named") ?? "" : "");

function isShown(configuration) {
  const matches = (axis) => configuration.filterValues[axis].includes(view.get(`only.${axis}`));
  return activeFilters().every(matches) && configuration.name.toLowerCase().includes(nameFilter().toLowerCase());
}

function sortValue(configuration, key) {
  const value = key ? configuration.sortValues[key] ?? null : configuration.position;
  return value === "inf" ? Infinity : value;
}

// Configurations without a value come last in both directions.
function compareBy(key, first, second) {
  const [a, b] = [sortValue(first, key), sortValue(second, key)];
  if (a === null || b === null) return (a === null) - (b === null);
  if (a === b) return 0;
  const order = typeof a === "number" && typeof b === "number" ? a - b : byName.compare(a, b);
  return view.has("descending") ? -order : order;
}

function shownIn(section) {
  const shown = section.configurations.filter(isShown);
  const key = view.get("sort");
  if (key === "verdict") shown.sort((a, b) => compareBy("worst", a, b)); // which then decides among equal verdicts
  return shown.sort((a, b) => compareBy(key, a, b));
}

const shownSections = () => sections.filter((section) => section.configurations.some(isShown));

// A second click on a heading turns the order round.
function sortBy(key) {
  const again = view.get("sort") === key && !view.has("descending");
  change({ sort: key, descending: again ? "on" : "" });
}

function showFilters() {
  if (!byId("filters")) return;
  for (const control of byId("filters").querySelectorAll("[name]")) {
    if (control.type === "checkbox") control.checked = view.has(control.name);
    else control.value = view.get(control.name) ?? "";
  }
  const all = sections.flatMap((section) => section.configurations);
  const count = `${all.filter(isShown).length} of ${all.length} configurations`;
  const rules = activeFilters().map((axis) => `${axis} = ${view.get(`only.${axis}`)}`);
  if (nameFilter()) rules.push(`“${nameFilter()}” in the name`);
  byId("shown").textContent = count;
  byId("filtered").replaceChildren(element("strong", {}, "Filtered."), ` The tables and plots show ${count}: those with ${rules.join(", ")}.`);
  byId("filtered").hidden = !rules.length;
  document.body.classList.toggle("filtered", rules.length > 0);
}
