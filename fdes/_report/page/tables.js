// Sorts and searches the tables of series. Cells are only read as text, never as markup.
for (const box of document.querySelectorAll(".listing")) {
  const atOnce = 500, body = box.querySelector("tbody"), heads = [...box.querySelectorAll("th")];
  const [search, count, more] = ["input", "output", ".more"].map(name => box.querySelector(name));
  const first = [...body.rows].map(row => {
    const cells = [...row.cells].map(cell => cell.textContent);
    return { row, cells, words: cells.join("\t").toLowerCase() };
  });
  const alphabet = new Intl.Collator(undefined, { numeric: true });
  const number = text => parseFloat(text.replace(/,/g, "").replace("<0.001", "0"));
  let sorted = first, most = atOnce;

  const show = () => {
    const wanted = search.value.trim().toLowerCase();
    const found = sorted.filter(one => one.words.includes(wanted)), shown = found.slice(0, most);
    body.replaceChildren();
    for (const one of shown) body.append(one.row);
    count.value = `${shown.length.toLocaleString("en")} of ${first.length.toLocaleString("en")} rows`;
    more.hidden = shown.length === found.length;
  };
  const sortBy = (head, i) => {
    const numeric = head.classList.contains("number"), before = head.getAttribute("aria-sort");
    const down = before ? before === "ascending" : numeric, sign = down ? -1 : 1;
    const keyed = first.map(one => [numeric ? number(one.cells[i]) : one.cells[i], one]);
    const lacking = key => key === "" || Number.isNaN(key);
    keyed.sort(([a], [b]) =>
      lacking(a) || lacking(b) ? lacking(a) - lacking(b) : sign * (numeric ? a - b : alphabet.compare(a, b)));
    sorted = keyed.map(pair => pair[1]);
    for (const other of heads) other.removeAttribute("aria-sort");
    head.setAttribute("aria-sort", down ? "descending" : "ascending");
    show();
  };

  heads.forEach((head, i) => {
    const button = document.createElement("button");
    button.textContent = head.textContent;
    button.addEventListener("click", () => sortBy(head, i));
    head.replaceChildren(button);
  });
  search.addEventListener("input", show);
  more.addEventListener("click", () => { most = Infinity; show(); });
  box.querySelector(".tools").hidden = false;
  show();
}
