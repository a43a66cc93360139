const all = (selector, within = document) => [...within.querySelectorAll(selector)];

// A link into a folded part unfolds it, and one to a value clears the filter that may hide it.
function reveal(hash) {
  const target = document.getElementById(decodeURIComponent(hash.slice(1)));
  for (let part = target; part; part = part.parentElement) {
    if (part.tagName === "DETAILS") part.open = true;
  }
  if (target?.matches("tr, #published")) document.querySelector(".filter").reset();
  target?.scrollIntoView();
}

// The history keeps the folds, and the place at which a link was clicked. Left to itself, Back would
// find a page of another length, or go to the target of the link before.
const folds = all("details");
const remember = (top) => history.replaceState({ open: folds.map((fold) => fold.open), top }, "");
addEventListener("click", ({ target }) => {
  const link = target.closest('a[href^="#"]');
  if (link) remember(scrollY);
  setTimeout(() => { // by now the browser has followed the link, or opened the fold
    if (link?.hash === location.hash && !link.closest("nav")) reveal(link.hash);
    remember();
  });
});
addEventListener("popstate", ({ state }) => {
  if (state?.top !== undefined) setTimeout(() => (scrollTo(0, state.top), remember()));
});
if (history.state?.open?.length === folds.length) {
  folds.forEach((fold, i) => (fold.open = history.state.open[i]));
} else {
  reveal(location.hash);
}

// Printing unfolds everything, for as long as it takes.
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

// Pointing at a plot lists every curve's value at the place of the nearest point. The arrow keys
// step through the places.
const tip = document.getElementById("tip");

const dataOf = (plot) => (plot.data ??= JSON.parse(plot.lastElementChild.textContent));

// The same panel in each group of a figure that was split.
const twinsOf = (plot) => all(".plot", plot.closest("figure")).filter((other) =>
  ["title", "x", "y"].every((key) => dataOf(other)[key] === dataOf(plot)[key]));

function pointsOf(plot) {
  const hidden = hiddenIn(plot.closest("figure"));
  return all("g[data-series]", plot).flatMap((layer, index) => {
    const { series, points, at } = dataOf(plot).traces[index];
    const label = plot.closest("figure").querySelector(`button[data-series="${series}"]`)?.textContent;
    const trace = { series, label, published: layer.matches(".published"), colour: layer.style.getPropertyValue("--own") };
    const marks = at ?? all("use", layer).map((mark) => [mark.x.baseVal.value, mark.y.baseVal.value]);
    if (isHidden(hidden, series, trace.published)) return [];
    return points.map(([place, x, y], i) => ({ trace, left: marks[i][0], top: marks[i][1], place, x, y }));
  });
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
  for (const axis of ["x", "y"]) {
    const differs = (point) => theirs(point) && (axis === "y" || theirs(point).x !== point.x);
    if (ours.some(differs)) columns.push([`published ${data[axis]}`, (point) => theirs(point)?.[axis] ?? "–"]);
  }

  const table = document.createElement("table");
  table.createCaption().textContent = place;
  const add = (row, tag, texts) => texts.map((textContent, i) =>
    row.appendChild(Object.assign(document.createElement(tag), { textContent, className: i ? "" : "text" })));
  add(table.insertRow(), "th", columns.map(([heading]) => heading));
  for (const point of ours) {
    const [name] = add(table.insertRow(), "td", columns.map(([, value]) => value(point)));
    name.style.setProperty("--own", point.trace.colour);
  }
  return table;
}

function hideTip() {
  tip.replaceChildren();
  all(".cursor").forEach((ring) => ring.remove());
}

function showTip(plot, nearest) {
  hideTip();
  if (!nearest) return;
  const svg = plot.querySelector("svg");
  const isHere = (point) => point.place === nearest.place;
  for (const { left, top } of pointsOf(plot).filter((point) => isHere(point) && !point.trace.published)) {
    svg.insertAdjacentHTML("beforeend", `<circle class="cursor" cx="${left}" cy="${top}" r="5"/>`);
  }
  tip.replaceChildren(tabulate(twinsOf(plot).flatMap(pointsOf).filter(isHere), dataOf(plot)));
  tip.style.left = 0;
  const { x, y } = new DOMPoint(nearest.left, nearest.top).matrixTransform(svg.getScreenCTM());
  const { offsetWidth: width, offsetHeight: height } = tip;
  const below = y + 24 + height < innerHeight;
  tip.style.left = `${Math.max(8, Math.min(x + 16, document.body.clientWidth - width - 8))}px`;
  tip.style.top = `${scrollY + Math.max(8, below ? y + 24 : y - 24 - height)}px`;
}

function pointNear(plot, { clientX, clientY }) {
  const at = new DOMPoint(clientX, clientY).matrixTransform(plot.querySelector("svg").getScreenCTM().inverse());
  const distance = (point) => Math.hypot(point.left - at.x, point.top - at.y);
  const ours = pointsOf(plot).filter((point) => !point.trace.published);
  return ours.filter((point) => distance(point) < 40).sort((a, b) => distance(a) - distance(b))[0];
}

const STEPS = { ArrowRight: 1, ArrowDown: 1, ArrowLeft: -1, ArrowUp: -1, Home: -Infinity, End: Infinity };

for (const plot of all(".plot")) {
  let current = -1;
  plot.addEventListener("keydown", (event) => {
    if (event.key === "Escape") hideTip();
    if (!(event.key in STEPS) || event.altKey || event.metaKey) return; // Alt and ← is Back
    event.preventDefault();
    const ours = pointsOf(plot).filter((point) => !point.trace.published).sort((a, b) => a.left - b.left);
    const places = [...new Map(ours.map((point) => [point.place, point])).values()];
    current = Math.max(0, Math.min(current + STEPS[event.key], places.length - 1));
    showTip(plot, places[current]);
  });
  plot.addEventListener("blur", hideTip);
  // A finger that moves is scrolling, so only its tap counts.
  plot.addEventListener("click", (event) => showTip(plot, pointNear(plot, event)));
  plot.addEventListener("pointermove", (event) => event.pointerType === "touch" || showTip(plot, pointNear(plot, event)));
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
    if (heading.matches(".text")) {
      return sign * a.textContent.localeCompare(b.textContent, "en", { numeric: true });
    }
    const [x, y] = [a, b].map((cell) => parseFloat(cell.textContent.replace(/[≤,]/g, "")));
    return isNaN(x) || isNaN(y) ? isNaN(x) - isNaN(y) : sign * (x - y); // empty cells go last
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
  const rows = all("tbody tr", filter.nextElementSibling).map((row) =>
    [row, wordsOf([...row.cells].map((cell) => cell.textContent).join(" "))]);
  const vocabulary = new Set(rows.flatMap(([, words]) => words));
  function apply() {
    // A whole word finds only itself, so that "φ-FD" leaves out φ-FD2, and "n=10" n = 100.
    const has = (words, typed) =>
      vocabulary.has(typed) ? words.includes(typed) : words.some((word) => word.includes(typed));
    const wanted = wordsOf(input.value);
    const shown = rows.filter(([row, words]) => {
      const fits = wanted.every((typed) => has(words, typed)) && ["", row.dataset.verdict].includes(select.value);
      return !row.classList.toggle("off", !fits);
    });
    output.value = `${shown.length} of ${rows.length}`;
  }
  filter.addEventListener("input", apply);
  filter.addEventListener("submit", (event) => event.preventDefault());
  filter.addEventListener("reset", () => rows.forEach(([row]) => row.classList.remove("off")));
  // On coming back to the page, the browser fills the form in again, and sends no event for that.
  addEventListener("pageshow", () => setTimeout(apply));
}
