// What styles.css cannot do alone: order the search results, and fit each page to the screen.

// A public name's entry comes first, and then a term's definition. Then come headings of the manual and the Methods,
// the manual's text, and the rest.
function rankResults(results, query) {
  const typed = query.trim().replace(/^sw\./, "").toLowerCase();
  const named = results.find(({ item }) => item.name?.toLowerCase() === typed);
  const rank = ({ item }) => {
    const crumbs = item.crumbs ?? [];
    if (item === named?.item) return -1;
    if (item.title === "Terms" && item.section.toLowerCase().includes(typed)) return -0.5;
    if (`${item.title} ${item.section}`.toLowerCase().includes(query.toLowerCase())) return 0;
    return ["Reference", "Guides", "Tutorials"].includes(crumbs[0]) ? 1 : 2;
  };
  // Quarto would put the top of the page in that entry's place.
  return results.filter(({ item }) => item.href !== named?.item.href.split("#")[0]).sort((first, second) => rank(first) - rank(second));
}

(() => {
  const SMALLEST_SCALE = 0.72; // a figure's 10-point text is then 10 pixels high
  const PROSE = 40; // characters in a cell, beyond which its table is one of sentences
  const main = document.querySelector("main");
  // A result (.swcre) looks after its own tables, since it must do so in Jupyter too. By itself it pins one column only.
  const all = (selector) => [...main.querySelectorAll(selector)].filter((node) => !node.closest(".swcre"));
  const overflows = (node) => node.scrollWidth > node.clientWidth + 2;
  const bodyRows = (table) => [...table.tBodies].flatMap((body) => [...body.rows]);

  // A table of sentences that would be cramped becomes a list, with each column's name beside its value.
  function stack(table) {
    const cells = bodyRows(table).flatMap((row) => [...row.cells]);
    const long = cells.filter((cell) => cell.classList.contains("prose"));
    const cramped = overflows(table) || long.some((cell) => cell.offsetWidth < 250);
    if (!long.length || !cramped || main.clientWidth > 600) return;
    const header = table.tHead.rows[0].cells;
    table.classList.add("stacked");
    table.classList.toggle("pairs", header.length === 2);
    if (header.length === 2) return;
    for (const cell of cells.filter((cell) => cell.textContent.trim() && header[cell.cellIndex].textContent.trim())) {
      const name = Object.assign(document.createElement("span"), { className: "heading-of-column" });
      name.append(...header[cell.cellIndex].cloneNode(true).childNodes, ": ");
      cell.prepend(name);
    }
  }

  function markProse(table) {
    if (table.tHead?.rows.length !== 1 || table.querySelector("[rowspan], [colspan]")) return;
    for (const cell of table.querySelectorAll("td")) cell.classList.toggle("prose", cell.textContent.length > PROSE);
  }

  // The leading columns that name a row stay in view, as long as they leave room for the rest.
  function pinLabels(table) {
    const result = table.closest(".swcre .scrolls");
    const frame = result ?? table;
    if (!overflows(frame)) return;
    if (!result) table.classList.add("wide");
    frame.scrollLeft = 0;
    const origin = table.rows[0].getBoundingClientRect().left;
    const edges = (cell) => ["left", "right"].map((side) => cell.getBoundingClientRect()[side] - origin);
    const isWords = (cell) => cell.tagName === "TH" || cell.dataset.quartoTableCellRole || /\p{L}{2}/u.test(cell.innerText);
    const isLabel = result ? (cell) => cell.style.textAlign === "left" : isWords;
    let width = 0;
    for (const cell of bodyRows(table)[0]?.cells ?? []) {
      if (width && (!isLabel(cell) || edges(cell)[1] > 0.6 * frame.clientWidth)) break;
      width = edges(cell)[1];
    }
    const labels = [...table.querySelectorAll("th, td")].map((cell) => [cell, ...edges(cell)]);
    for (const [cell, left, right] of labels.filter(([, , right]) => right <= width + 1)) {
      cell.classList.add("pinned");
      cell.classList.toggle("last", right >= width - 1);
      cell.style.left = `${left}px`;
    }
  }

  // Printed sentences wrap. Printed columns would lose their meaning, so they scroll.
  for (const code of all(".cell-output-stdout code")) {
    const columns = (line) => Object.assign(document.createElement("span"), { className: "columns", textContent: line });
    code.replaceChildren(...code.textContent.split(/(\n)/).map((line) => (/\S {2,}\S|^[-=]+$/.test(line) ? columns(line) : line)));
  }

  function addCue(node) {
    const cue = Object.assign(document.createElement("div"), { className: "scroll-cue" });
    cue.append("Scroll sideways for more →");
    const figure = node.querySelector("img");
    if (figure) {
      const button = Object.assign(document.createElement("button"), { textContent: "Show it whole" });
      button.onclick = () => {
        const whole = figure.classList.toggle("whole");
        cue.firstChild.textContent = whole ? "" : "Scroll sideways for more →";
        button.textContent = whole ? "Enlarge" : "Show it whole";
      };
      cue.append(button);
      button.click(); // a figure opens whole
    }
    node.before(cue);
    node.tabIndex = 0; // so that the arrow keys scroll it
  }

  function fit() {
    for (const cue of all(".scroll-cue")) {
      cue.nextElementSibling.removeAttribute("tabindex");
      cue.remove();
    }
    for (const name of all(".heading-of-column")) name.remove();
    for (const node of main.querySelectorAll(".stacked, .wide, .pinned, .whole")) node.classList.remove("stacked", "wide", "pinned", "whole");
    for (const figure of all(".cell-output-display img")) figure.style.minWidth = `${SMALLEST_SCALE * figure.naturalWidth}px`;
    for (const table of all("table")) {
      stack(table);
      pinLabels(table);
    }
    main.querySelectorAll(".swcre .scrolls table").forEach(pinLabels);
    all("table, pre, div.sourceCode, .katex-display, .cell-output-display")
      .filter((node) => overflows(node) && getComputedStyle(node).overflowX !== "visible")
      .forEach(addCue);
    main.dataset.fitted = main.clientWidth;
  }

  addEventListener("load", async () => {
    main.offsetWidth; // lays out the equations, which asks for their fonts
    await document.fonts.ready;
    all("table").forEach(markProse);
    fit();
    addEventListener("resize", () => main.dataset.fitted != main.clientWidth && fit());
    main.addEventListener("toggle", fit, true);
  });
})();
