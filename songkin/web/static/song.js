// The view of one song: its structure, its versions and what sounds like it, each drawn as it arrives.
import { call, trackSource } from "./api.js";
import { drawTrack, playTrack } from "./collection.js";
import { drawMatches, problem, waiting } from "./matches.js";
import { playhead } from "./player.js";

const { html, clock, span, label, axis } = songkin;
const HUES = [212, 32, 150, 350, 185, 75]; // of sections, apart from the chorus's purple
let loading = new AbortController();

function drawStructure(track, { sections, chorus, duration }, follow) {
  const labels = [...new Set(sections.map((section) => section.label))];
  const percent = (seconds) => `${(100 * seconds) / duration}%`;
  const play = (from) => playTrack(track, { from, onMove });
  function drawSection({ start, end, label: letter }) {
    const isChorus = letter === chorus?.label;
    const words = `Section ${letter}${isChorus ? ", the chorus" : ""}, ${span(start, end)}`;
    const attributes = {
      type: "button",
      class: `use ${isChorus ? "chorus" : "part"}`,
      style: { left: percent(start), width: percent(end - start) },
      title: words,
      "aria-label": words,
      onclick: () => play(start),
    };
    const node = html("button", attributes, letter);
    node.style.setProperty("--hue", HUES[labels.indexOf(letter) % HUES.length]);
    return node;
  }
  const lane = html("div", { class: "lane" }, sections.map(drawSection));
  const line = html("div", { class: "timeline form", role: "group", "aria-label": "Sections" }, lane, axis(duration));
  const onMove = playhead(line, duration);
  follow(onMove);
  const form = html("strong", {}, sections.map((section) => section.label).join(" "));
  const toChorus = chorus && html("button", { type: "button", class: "link", onclick: () => play(chorus.start) }, `hear it at ${clock(chorus.start)}`);
  return [html("p", {}, "The form is ", form, ". ", chorus ? [`The chorus is ${chorus.label}: `, toChorus, "."] : "No chorus was found."), line];
}

function drawVersions(track, record) {
  if (!record.matches.length) return [html("p", { class: "quiet" }, "The collection has no other version of this song.")];
  return drawMatches(record, trackSource(track, "This song"), "The version");
}

function drawSimilar(record) {
  if (!record.tracks.length) return [html("p", { class: "quiet" }, "The collection has no other song to compare with.")];
  return [html("ol", { class: "tracks" }, record.tracks.map((track) => drawTrack(track, `score ${track.score.toFixed(2)}`)))];
}

/** A card that fills itself from a route of the API. */
function panel(heading, path, signal, draw) {
  const body = html("div");
  async function fill() {
    body.replaceChildren(waiting("Working\u2026"));
    try {
      body.replaceChildren(...draw(await call(path, {}, { signal })));
    } catch (error) {
      body.replaceChildren(problem(error, fill));
    }
  }
  fill();
  return html("section", { class: "card", "aria-label": heading }, html("h3", {}, heading), body);
}

export const leaveSong = () => loading.abort();

export async function showSong(id) {
  const { signal } = (loading = new AbortController());
  const view = document.getElementById("song");
  view.replaceChildren(waiting("Loading\u2026"));
  let track, onMove;
  try {
    track = await call(`tracks/${id}`, {}, { signal });
  } catch (error) {
    if (!signal.aborted) view.replaceChildren(html("div", { class: "card" }, problem(error, () => showSong(id))));
    return;
  }
  document.title = `${label(track)} \u00b7 songkin`;
  const play = html("button", { type: "button", class: "primary", onclick: () => playTrack(track, { onMove: (time) => onMove?.(time) }) }, "Play");
  const facts = html("p", { class: "quiet" }, `${clock(track.duration)} \u00b7 ${track.track}`);
  view.replaceChildren(
    html("div", { class: "heading song" }, html("div", {}, html("h2", { tabindex: -1 }, label(track)), facts), play),
    panel("Structure", `tracks/${id}/structure`, signal, (record) => drawStructure(track, record, (it) => (onMove = it))),
    panel("Versions", `tracks/${id}/versions`, signal, (record) => drawVersions(track, record)),
    panel("Sounds like", `tracks/${id}/similar`, signal, drawSimilar),
  );
}
