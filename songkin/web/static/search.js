// The search view: a card for each file that was dropped, searched one after another.
import { call, fileSource } from "./api.js";
import { drawMatches, problem } from "./matches.js";
import { stopListening } from "./player.js";

const { html, clock, counted } = songkin;
const byId = (id) => document.getElementById(id);
let batch = new AbortController();
let mostBytes = Infinity;

export function setLimit(bytes) {
  mostBytes = bytes;
  byId("limit").textContent = `, up to ${bytes / 1e6} MB`;
}

/** Gives a file's card, and the function that searches it. */
function drawFile(file, batchSignal) {
  const status = html("span", { class: "quiet", role: "status" }, "Waiting");
  const body = html("div");
  const node = html("article", { class: "card", tabindex: -1 }, html("div", { class: "heading" }, html("h3", {}, file.name), status), body);

  function show(words, ...children) {
    const focused = body.contains(document.activeElement);
    status.textContent = words;
    body.replaceChildren(...children);
    if (focused) node.focus({ preventScroll: true });
  }

  function showRecord(record, all) {
    const found = record.matches.filter((match) => match.verdict !== "none").length;
    const parts = record.matches.length ? drawMatches(record, fileSource(file), "Original") : [];
    if (!found) {
      const nearest = html("button", { type: "button", onclick: () => search(true) }, "Show the nearest candidates");
      const more = record.matches.length ? " These came nearest." : " Nothing came near.";
      parts.unshift(html("div", { class: "problem" }, html("p", {}, "No song of the collection was found in this file.", all && more), !all && nearest));
    }
    show(`${clock(record.duration)} long, ${found ? `${counted(found, "song")} found` : "no match"}`, ...parts);
  }

  async function search(all = false) {
    const abort = new AbortController();
    const signal = AbortSignal.any([abort.signal, batchSignal]);
    const bar = html("progress", { value: 0, "aria-label": "Progress" });
    const cancel = html("button", { type: "button", onclick: () => abort.abort(new Error("Cancelled.")) }, "Cancel");
    function onProgress(share) {
      if (share < 1) return (bar.value = share);
      bar.removeAttribute("value");
      status.textContent = "Searching\u2026";
    }
    show("Sending\u2026", html("div", { class: "bar" }, bar, cancel));
    try {
      if (file.size > mostBytes) {
        const words = `The file is too large (the limit is ${mostBytes / 1e6} MB); use \`songkin query\`, or raise \`--max-upload\`.`;
        throw Object.assign(new Error(words), { status: 413 });
      }
      showRecord(await call("query", { all }, { file, signal, onProgress }), all);
    } catch (error) {
      show("Not searched", problem(error, () => search(all)));
    }
  }
  return { node, search };
}

async function searchFiles(files) {
  if (!files.length) return;
  location.hash = "#/";
  stopListening();
  batch.abort();
  const { signal } = (batch = new AbortController());
  const cards = files.map((file) => drawFile(file, signal));
  byId("results").replaceChildren(...cards.map((card) => card.node));
  byId("drop").classList.add("used");
  for (const card of cards) await card.search();
}

byId("choose").addEventListener("click", () => byId("file").click());
byId("file").addEventListener("change", ({ target }) => {
  searchFiles([...target.files]);
  target.value = ""; // or the same file could not be chosen twice
});

// The whole window takes a drop, in any view.
function onDrag(event) {
  if (!event.dataTransfer.types.includes("Files")) return;
  event.preventDefault();
  document.body.classList.toggle("dragging", event.type === "dragover");
  if (event.type === "drop") searchFiles([...event.dataTransfer.files]);
}
for (const type of ["dragover", "dragleave", "drop"]) document.addEventListener(type, onDrag);
