const all = (selector, within = document) => [...within.querySelectorAll(selector)];

// A link into a folded part unfolds it. Printing unfolds everything, for as long as it takes.
function reveal(hash) {
  const target = document.getElementById(decodeURIComponent(hash.slice(1)));
  for (let part = target; part; part = part.parentElement) {
    if (part.tagName === "DETAILS") part.open = true;
  }
  target?.scrollIntoView();
}
for (const link of all('a[href^="#"]')) link.addEventListener("click", () => reveal(link.hash));
reveal(location.hash);
addEventListener("beforeprint", () => {
  const folded = all("details:not([open])");
  const unfold = (open) => folded.forEach((part) => (part.open = open));
  unfold(true);
  addEventListener("afterprint", () => unfold(false), { once: true });
});

// A click on a legend hides a curve in all panels of its figure.
const hiddenIn = (figure) => all('[aria-pressed="false"]', figure).map((key) => key.dataset.series);
const isHidden = (hidden, series, published) =>
  hidden.includes(String(series)) || (published && hidden.includes("published"));
for (const key of all(".legend button")) {
  key.addEventListener("click", () => {
    const figure = key.closest("figure");
    const pressed = String(key.getAttribute("aria-pressed") === "false");
    for (const twin of all(`button[data-series="${key.dataset.series}"]`, figure)) {
      twin.setAttribute("aria-pressed", pressed);
    }
    const hidden = hiddenIn(figure);
    for (const part of all("g[data-series]", figure)) {
      part.classList.toggle("off", isHidden(hidden, part.dataset.series, part.matches(".published")));
    }
  });
}

// Pointing at a plot lists every curve's value at the place of the nearest point.
const tip = document.getElementById("tip");

const dataOf = (plot) => (plot.data ??= JSON.parse(plot.lastElementChild.textContent));

// The same panel in each group of a figure that was split.
const twinsOf = (plot) => all(".plot", plot.closest("figure")).filter((other) =>
  ["title", "x", "y"].every((key) => dataOf(other)[key] === dataOf(plot)[key]));

function pointsOf(plot) {
  const hidden = hiddenIn(plot.closest("figure"));
  return dataOf(plot).traces
    .filter((trace) => !isHidden(hidden, trace.series, trace.published))
    .flatMap((trace) => trace.points.map(([left, top, place, x, y]) => ({ trace, left, top, place, x, y })));
}

function tabulate(points, data) {
  const ours = points.filter((point) => !point.trace.published).sort((a, b) => b.y - a.y);
  const theirs = (point) => points.find(({ trace }) => trace.published && trace.series === point.trace.series);
  const columns = [["", (point) => point.trace.label], [data.y, (point) => point.y]];
  let place = points[0].place;
  if (new Set(ours.map((point) => point.x)).size > 1 || ours.length === 1) {
    if (data.x) columns.splice(1, 0, [data.x, (point) => point.x]);
  } else if (data.x && !place.includes(`${data.x} = `)) {
    place += `, ${data.x} = ${points[0].x}`;
  }
  if (ours.some(theirs)) columns.push(["published", (point) => theirs(point)?.y ?? "–"]);

  const table = document.createElement("table");
  table.createCaption().textContent = place;
  const add = (row, tag, texts) => texts.map((textContent, i) =>
    row.appendChild(Object.assign(document.createElement(tag), { textContent, className: i ? "number" : "" })));
  add(table.insertRow(), "th", columns.map(([heading]) => heading));
  for (const point of ours) {
    const [name] = add(table.insertRow(), "td", columns.map(([, value]) => value(point)));
    name.style.borderColor = point.trace.colour;
  }
  return table;
}

function hideTip() {
  tip.hidden = true;
  all(".cursor").forEach((ring) => ring.remove());
}

function showTip(plot, { clientX, clientY }) {
  hideTip();
  const svg = plot.firstElementChild;
  const at = new DOMPoint(clientX, clientY).matrixTransform(svg.getScreenCTM().inverse());
  const distance = (point) => Math.hypot(point.left - at.x, point.top - at.y);
  const points = pointsOf(plot);
  const [nearest] = points.toSorted((a, b) => distance(a) - distance(b));
  if (!nearest || distance(nearest) > 40) return;
  const isHere = (point) => point.place === nearest.place;
  for (const { left, top } of points.filter((point) => isHere(point) && !point.trace.published)) {
    svg.insertAdjacentHTML("beforeend", `<circle class="cursor" cx="${left}" cy="${top}" r="5"/>`);
  }
  tip.replaceChildren(tabulate(twinsOf(plot).flatMap(pointsOf).filter(isHere), dataOf(plot)));
  tip.hidden = false;
  tip.style.left = 0;
  const { offsetWidth: width, offsetHeight: height } = tip;
  const below = clientY + 24 + height < innerHeight;
  tip.style.left = `${Math.max(8, Math.min(clientX + 16, document.body.clientWidth - width - 8))}px`;
  tip.style.top = `${Math.max(8, below ? clientY + 24 : clientY - 24 - height)}px`;
}

for (const plot of all(".plot")) {
  const show = (event) => showTip(plot, event);
  plot.addEventListener("pointermove", show);
  plot.addEventListener("click", show);
  plot.addEventListener("pointerleave", (event) => event.pointerType === "touch" || hideTip());
}
for (const event of ["wheel", "pointerdown"]) addEventListener(event, hideTip, { passive: true });

// Tables sort by any column.
function sortBy(heading) {
  const sign = heading.ariaSort === "ascending" ? -1 : 1;
  for (const other of heading.parentElement.cells) other.ariaSort = null;
  heading.ariaSort = sign > 0 ? "ascending" : "descending";
  const body = heading.closest("table").tBodies[0];
  const rows = [...body.rows].sort((...pair) => {
    const [a, b] = pair.map((row) => row.cells[heading.cellIndex]);
    if (!("value" in a.dataset)) {
      return sign * a.textContent.localeCompare(b.textContent, "en", { numeric: true });
    }
    const [x, y] = [a.dataset.value, b.dataset.value];
    return x && y ? sign * (x - y) : !x - !y; // empty cells go last
  });
  body.append(...rows);
}
for (const heading of all(".sortable th")) heading.addEventListener("click", () => sortBy(heading));

// The published values are filtered by their visible words. "phi-fd" will do for "φ-FD".
const SPELLED = { φ: "phi", σ: "sigma", γ: "gamma", "∞": "inf", "–": "-", _: "-" };
const wordsOf = (text) =>
  text.toLowerCase().replace(/[φσγ∞–_]/g, (sign) => SPELLED[sign]).replace(/\s*=\s*/g, "=").match(/[^\s,:;]+/g) ?? [];

for (const filter of all(".filter")) {
  const [input, select, output] = filter.children;
  const rows = all("tbody tr", filter.parentElement).map((row) =>
    [row, wordsOf([...row.cells].map((cell) => cell.textContent).join(" "))]);
  const vocabulary = new Set(rows.flatMap(([, words]) => words));
  filter.addEventListener("input", () => {
    // A whole word finds only itself, so that "φ-FD" leaves out φ-FD2, and "n=10" n = 100.
    const has = (words, typed) =>
      vocabulary.has(typed) ? words.includes(typed) : words.some((word) => word.includes(typed));
    const wanted = wordsOf(input.value);
    const shown = rows.filter(([row, words]) => {
      const fits = wanted.every((typed) => has(words, typed)) && ["", row.dataset.verdict].includes(select.value);
      return !row.classList.toggle("off", !fits);
    });
    output.value = `${shown.length} of ${rows.length}`;
  });
}
