// What each verdict covers, and the notes on a class.

function remarksOn(configuration) {
  const remarks = element("ul", {}, configuration.remarks.map((remark) => element("li", {}, remark)));
  return folded(`remarks-${configuration.id}`, configuration.remarksHeading, () => [remarks]);
}

function remarksContent(section) {
  const remarked = shownIn(section).filter((configuration) => configuration.remarks.length);
  const notes = section.notes.map((note) => element("p", {}, note));
  const each = () => remarked.map(remarksOn);
  if (remarked.length <= FEW) return [...notes, ...each()];
  return [...notes, folded(`remarks-${section.key}`, `Remarks on ${remarked.length} configurations`, each)];
}
