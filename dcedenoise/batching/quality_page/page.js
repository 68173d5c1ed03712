// Sorts the table, and opens a series' details. Without it the page still shows everything.
const table = document.getElementById("series");
const allDetails = [...document.querySelectorAll("details")];
const byName = new Intl.Collator(undefined, { numeric: true });

function keyOf(row, column) {
  const cell = row.cells[column];
  if (!cell || cell.colSpan > 1) return ""; // a series without figures has its reason there
  return "key" in cell.dataset ? Number(cell.dataset.key) : cell.textContent.trim();
}

/** Empty cells come last in either direction. */
function sortBy(heading) {
  const sign = heading.getAttribute("aria-sort") === "ascending" ? -1 : 1;
  for (const other of table.tHead.rows[0].cells) other.removeAttribute("aria-sort");
  heading.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
  const rows = [...table.tBodies[0].rows].map((row) => [keyOf(row, heading.cellIndex), row]);
  rows.sort(([one], [other]) => {
    if (one === "" || other === "") return (one === "") - (other === "");
    return sign * (typeof one === "number" ? one - other : byName.compare(one, other));
  });
  for (const [, row] of rows) table.tBodies[0].append(row);
}

function reveal(hash) {
  const details = document.getElementById(hash.slice(1))?.closest("details");
  if (details) details.open = true;
}

table.addEventListener("click", ({ target }) => {
  if (target.closest("button")) sortBy(target.closest("th"));
  if (target.closest("a")) reveal(target.closest("a").hash);
});
addEventListener("hashchange", () => reveal(location.hash));
reveal(location.hash);

document.getElementById("open-all")?.addEventListener("click", ({ target }) => {
  const open = target.textContent === "Open all";
  for (const details of allDetails) details.open = open;
  target.textContent = open ? "Close all" : "Open all";
});
