// The flag table. It sorts and filters row numbers, and only one page of rows is ever in the document.
"use strict";
(() => {
  const get = (id) => document.getElementById(id);
  const { rows, levels, columns, method, bands, headings } = JSON.parse(get("flag-data").textContent);
  const table = get("flag-table");

  const whole = (n) => n.toLocaleString("en-US");
  const compact = new Intl.NumberFormat("en-US", { notation: "compact", maximumSignificantDigits: 3 });
  const size = (x) => (x === null ? "n/a" : compact.format(x).replace("K", "k"));
  const chance = (p) => (p === null ? "" : p === 0 ? "<0.001" : p === 1 ? ">0.999" : p.toFixed(3));
  const percent = (p) => (p > 0 && p <= 0.005 ? "<1%" : p >= 0.995 && p < 1 ? ">99%" : `${Math.round(100 * p)}%`);
  const label = (key, i) => levels[key][columns[key][i]];
  const sizes = (i) => `${size(columns.size[i])} (${size(columns.size_lower[i])} to ${size(columns.size_upper[i])})`;

  const fields = [
    { key: "year", title: "Year" },
    ...Object.entries(headings).map(([key, title]) => ({ key, title })),
    { key: "kind", title: "Kind" },
    { key: "pi", title: "π", number: (i) => chance(columns.pi[i]) },
    { key: "pi_lower", title: "Band", number: (i) => `${chance(columns.pi_lower[i])} to ${chance(columns.pi_upper[i])}` },
    { key: "flag_probability", title: "Draws", number: (i) => percent(columns.flag_probability[i]) },
    { key: "both", title: "Both", number: (i) => (columns.both[i] ? "yes" : "no") },
    { key: "years", title: "Years", number: (i) => String(columns.years[i]) },
    { key: "p_hidden", title: "p_hidden", number: (i) => chance(columns.p_hidden[i]) },
    { key: "size", title: "Size if hidden", number: (i) => (columns.size[i] === null ? "" : sizes(i)) },
    { key: "method", title: "Method" },
    { key: "definition", title: "Definition" },
  ].filter((field) => field.key in columns);

  const ends = Object.keys(headings);
  const filters = Object.fromEntries(
    ["year", "country", "role", "kind", "method", "definition"].map((name) => [name, get(`filter-${name}`)]),
  );
  const order = Array.from({ length: rows }, (_, i) => i);
  let matching = [];
  let start = 0;
  let sorted = null;

  function make(tag, parent, text = "", className = "") {
    const element = parent.appendChild(document.createElement(tag));
    element.textContent = text;
    if (className) element.className = className;
    return element;
  }

  function drawBand(cell, i) {
    const track = make("span", cell, "", `track ${label("kind", i)}`);
    const [band, point] = [make("span", track), make("span", track)];
    band.style.left = `${97 * columns.pi_lower[i]}%`;
    band.style.width = `${97 * (columns.pi_upper[i] - columns.pi_lower[i]) + 3}%`;
    point.style.left = `${97 * columns.pi[i]}%`;
  }

  function draw() {
    const shown = matching.slice(start, start + Number(get("page-size").value));
    const body = document.createElement("tbody");
    for (const { key, heading } of fields) {
      // The line above the table names a chosen method or definition, which saves their columns.
      heading.hidden = (key === "method" || key === "definition") && filters[key].value !== "";
    }
    for (const i of shown) {
      const row = make("tr", body);
      for (const { key, number, heading } of fields) {
        const cell = number ? make("td", row, number(i), "n") : make("td", row, label(key, i));
        if (key === "kind") cell.className = label(key, i);
        if (key === "pi_lower") drawBand(cell, i);
        cell.hidden = heading.hidden;
      }
      if (!columns.converged[i]) make("span", row.cells[0], "\u00a0†", "warning");
    }
    table.tBodies[0].replaceWith(body);
    const chosen = Object.values(filters).filter((select) => select.value !== "");
    const names = chosen.map((select) => select.selectedOptions[0].text);
    if (get("filter-both").checked) names.push("under both definitions");
    const scope = names.length ? ` (${names.join(", ")})` : "";
    get("count").textContent = shown.length
      ? `Flags ${whole(start + 1)} to ${whole(start + shown.length)} of ${whole(matching.length)}${scope}.`
      : `No flag matches${scope}.`;
    get("unconverged").hidden = shown.every((i) => columns.converged[i]);
    // Not "disabled", which would take the keyboard's focus away.
    get("previous").setAttribute("aria-disabled", start === 0);
    get("next").setAttribute("aria-disabled", start + shown.length >= matching.length);
  }

  function filter() {
    const tests = ["year", "kind", "method", "definition"]
      .filter((key) => filters[key].value !== "")
      .map((key) => [columns[key], Number(filters[key].value)])
      .map(([values, wanted]) => (i) => values[i] === wanted);
    if (filters.country.value !== "") {
      const country = Number(filters.country.value);
      const sides = filters.role.value ? [filters.role.value] : ends;
      tests.push((i) => sides.some((side) => columns[side][i] === country));
    }
    if (get("filter-both").checked) tests.push((i) => columns.both[i]);
    matching = order.filter((i) => tests.every((test) => test(i)));
    start = 0;
    draw();
  }

  // The sort is stable, so the column that was sorted before breaks ties. Blanks come last.
  function sort(field, descending) {
    const [values, sign] = [columns[field.key], descending ? -1 : 1];
    order.sort((a, b) => (values[a] === null) - (values[b] === null) || sign * (values[a] - values[b]));
    sorted?.field.heading.removeAttribute("aria-sort");
    field.heading.setAttribute("aria-sort", descending ? "descending" : "ascending");
    sorted = { field, descending };
    filter();
  }

  function reset() {
    get("filters").reset();
    filters.method.value = levels.method.indexOf(method);
    filters.definition.value = levels.definition.indexOf("predictive");
    order.sort((a, b) => a - b);
    sort(fields.find((field) => field.key === "pi"), true);
  }

  function turn(event, pages) {
    if (event.currentTarget.getAttribute("aria-disabled") === "true") return;
    start += pages * Number(get("page-size").value);
    draw();
  }

  for (const field of fields) {
    field.heading = make("th", table.tHead.rows[0], "", field.number ? "n" : "");
    field.heading.scope = "col";
    make("button", field.heading, field.title).addEventListener("click", () =>
      sort(field, sorted.field === field ? !sorted.descending : Boolean(field.number)),
    );
  }
  for (const name of ["year", "country", "kind", "method", "definition"]) {
    const options = levels[name === "country" ? ends[0] : name] ?? [];
    options.forEach((text, i) => filters[name].add(new Option(text, i)));
    filters[name].parentElement.hidden = !options.length;
  }
  get("bands").textContent = Object.entries(bands).map(([name, kind]) => `${kind} band for ${name}`).join(" and a ");
  get("filters").addEventListener("change", filter);
  get("page-size").addEventListener("change", filter);
  get("clear").addEventListener("click", reset);
  get("previous").addEventListener("click", (event) => turn(event, -1));
  get("next").addEventListener("click", (event) => turn(event, 1));
  reset();
  get("explorer").hidden = false;
})();
