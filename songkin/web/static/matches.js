// A record's matches with buttons to hear them, and the states that every view shares.
import { trackSource } from "./api.js";
import { listen, playhead } from "./player.js";

const { html, span, label, tempoWords, pitchWords, badge, timeline, alignment } = songkin;
const OPEN_MATCHES = 3;
const MEANINGS = {
  recording: "The indexed audio itself is used.",
  cover: "The same music, performed again.",
  none: "Too weak to count as a match.",
};

export const songLink = (track, words = label(track)) => html("a", { href: `#/tracks/${track.id}` }, words);

/** Elements for a message in which commands stand between backticks. */
export const withCode = (text) => text.split("`").map((part, at) => (at % 2 ? html("code", {}, part) : part));

export const waiting = (words) => html("p", { class: "quiet waiting", role: "status" }, words);

/** What went wrong, with a button to `retry` unless the request itself was at fault. */
export function problem(error, retry) {
  const passing = !(error.status >= 400 && error.status < 500) || error.status === 408;
  const button = retry && passing && html("button", { type: "button", onclick: retry }, "Try again");
  return html("div", { class: "problem", role: "alert" }, html("p", { class: "error" }, withCode(error.message)), button);
}

/** The timeline and the matches of a record. `source` is the audio of its query, and `other` names the tracks' side. */
export function drawMatches(record, source, other) {
  const changes = (segment) => `${source.name}: ${tempoWords(segment.tempo)}, ${pitchWords(segment.pitch)}`;
  function hear(match, segment) {
    const query = { ...source, start: segment.query_start, end: segment.query_end };
    const track = { ...trackSource(match, other), start: segment.track_start, end: segment.track_end };
    listen({ title: label(match), note: changes(segment), sides: [query, track], onMove });
  }
  const drawSegment = (match, segment) =>
    html(
      "li",
      {},
      html(
        "button",
        { type: "button", class: "hear", onclick: () => hear(match, segment) },
        html("span", { class: "unseen" }, "Listen: "),
        html(
          "span",
          {},
          html("strong", {}, span(segment.query_start, segment.query_end)),
          ` ${match.verdict === "none" ? "resembles" : "uses"} ${span(segment.track_start, segment.track_end)} of the track`,
          html("span", { class: "quiet" }, changes(segment), " ", segment.verdict !== match.verdict && badge(segment.verdict)),
        ),
      ),
    );
  function drawMatch(match, place) {
    const score = html("span", { class: "quiet" }, `score ${match.score.toFixed(2)}`);
    const text = html(
      "div",
      {},
      html("p", {}, MEANINGS[match.verdict], " ", songLink(match, "About this song")),
      html("ol", { class: "uses" }, match.segments.map((segment) => drawSegment(match, segment))),
      html("p", { class: "quiet" }, match.track),
    );
    const plot = match.segments.length > 0 && alignment(match, { queryDuration: record.duration });
    return html(
      "details",
      { class: "match", open: place < OPEN_MATCHES && match.verdict !== "none" },
      html("summary", {}, html("strong", {}, label(match)), " ", badge(match.verdict), " ", score),
      html("div", { class: "evidence" }, text, plot),
    );
  }
  const line = timeline(record, hear);
  const onMove = playhead(line, record.duration);
  return [line, ...record.matches.map(drawMatch)];
}
