// Draws the record that `query`, `compare` and `monitor` share. A classic script, because a page opened from
// a file cannot import modules. Users' text only ever becomes text nodes and attribute values.
"use strict";

const songkin = (() => {
  const SVG = "http://www.w3.org/2000/svg";
  const TICK_SECONDS = [1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 14400, 21600, 43200];
  const VERDICTS = { recording: "Same recording", cover: "Cover", none: "No match" };
  // Control characters, the marks that reorder text, and the bytes of a path that are not UTF-8.
  const UNPRINTABLE = /[\p{Cc}\p{Cs}\u2028-\u202e\u2066-\u2069]/gu;

  function fill(node, attributes, children) {
    for (const [name, value] of Object.entries(attributes)) {
      if (typeof value === "function") node.addEventListener(name.replace(/^on/, ""), value);
      else if (name === "style") Object.assign(node.style, value);
      else if (value !== false && value != null) node.setAttribute(name, value === true ? "" : value);
    }
    const present = children.flat(Infinity).filter((child) => child != null && child !== false);
    node.append(...present.map((child) => (child instanceof Node ? child : printable(String(child)))));
    return node;
  }

  /** An element. A function among the attributes is a listener, as in `{ onclick }`. */
  const html = (tag, attributes = {}, ...children) => fill(document.createElement(tag), attributes, children);
  const svg = (tag, attributes, ...children) => fill(document.createElementNS(SVG, tag), attributes, children);
  const printable = (text) => text.replace(UNPRINTABLE, "\ufffd");

  function clock(seconds) {
    const whole = Math.max(0, Math.round(seconds));
    const [hours, minutes] = [Math.floor(whole / 3600), Math.floor(whole / 60) % 60];
    const two = (number) => String(number).padStart(2, "0");
    return `${hours ? `${hours}:${two(minutes)}` : minutes}:${two(whole % 60)}`;
  }

  const span = (start, end) => `${clock(start)}\u2013${clock(end)}`;
  const counted = (number, noun) => `${number.toLocaleString("en")} ${noun}${number === 1 ? "" : "s"}`;

  /** What to call a track or a match. */
  function label(track) {
    const title = track.title || track.track.split(/[\\/]/).pop() || track.track;
    return track.artist ? `${title} \u2013 ${track.artist}` : title;
  }

  function tempoWords(tempo) {
    const percent = Math.round(Math.abs(tempo - 1) * 100);
    return percent ? `${percent}% ${tempo > 1 ? "faster" : "slower"}` : "same tempo";
  }

  function pitchWords(pitch) {
    const semitones = Math.round(Math.abs(pitch) * 10) / 10;
    return semitones > 0.1 ? `${counted(semitones, "semitone")} ${pitch > 0 ? "higher" : "lower"}` : "same pitch";
  }

  const badge = (verdict) => html("span", { class: `badge ${verdict}` }, VERDICTS[verdict]);

  function segmentWords(segment) {
    const from = span(segment.track_start, segment.track_end);
    const changes = `${tempoWords(segment.tempo)}, ${pitchWords(segment.pitch)}`;
    return `${span(segment.query_start, segment.query_end)} uses ${from} of the track, ${changes}`;
  }

  /** Round times from `start` to `end`, about `most` of them at most. */
  function ticks(start, end, most) {
    const least = (end - start) / most;
    const step = TICK_SECONDS.find((seconds) => seconds >= least) ?? Math.ceil(least / 86400) * 86400;
    const times = [];
    for (let time = Math.ceil(start / step) * step; time <= end; time += step) times.push(time);
    return times;
  }

  /** The times under a timeline. */
  function axis(duration) {
    const mark = (time) => html("span", { style: { left: `${(100 * time) / duration}%` } }, clock(time));
    return html("div", { class: "axis", "aria-hidden": "true" }, ticks(0, duration * 0.85, 5).map(mark));
  }

  /**
   * A query's segments as buttons along its length; those that overlap take separate lanes.
   * `onSelect(match, segment)` is called when one is pressed.
   */
  function timeline(record, onSelect) {
    const uses = record.matches.flatMap((match) => match.segments.map((segment) => ({ match, segment })));
    uses.sort((a, b) => a.segment.query_start - b.segment.query_start);
    const duration = uses.reduce((most, use) => Math.max(most, use.segment.query_end), record.duration || 1);
    const percent = (seconds) => `${(100 * seconds) / duration}%`;
    const lanes = [];
    for (const { match, segment } of uses) {
      let lane = lanes.find(({ end }) => end <= segment.query_start);
      if (!lane) lanes.push((lane = { node: html("div", { class: "lane" }) }));
      lane.end = segment.query_end;
      const words = printable(`${label(match)}: ${VERDICTS[segment.verdict]}, ${segmentWords(segment)}`);
      const attributes = {
        type: "button",
        class: `use ${segment.verdict}`,
        style: { left: percent(segment.query_start), width: percent(segment.query_end - segment.query_start) },
        title: words,
        "aria-label": words,
        onclick: () => onSelect(match, segment),
      };
      lane.node.append(html("button", attributes, label(match)));
    }
    return html(
      "div",
      { class: "timeline", role: "group", "aria-label": `Timeline of ${clock(duration)}` },
      lanes.map((lane) => lane.node),
      axis(duration),
    );
  }

  /**
   * Time in the query against time in the track, with a line for each segment.
   * `choruses` are stretches of the track, as `{ start, end }`.
   */
  function alignment(match, { queryDuration, trackDuration, choruses = [] }) {
    const [width, height, left, right, top, bottom] = [340, 240, 62, 20, 20, 42];
    const [first, last] = [match.segments[0].query_start, match.segments.at(-1).query_end];
    const margin = Math.max(5, (last - first) / 10); // a use is a speck on the whole of a long recording
    const [start, end] = [Math.max(0, first - margin), Math.min(queryDuration ?? Infinity, last + margin)];
    const length = Math.max(trackDuration ?? 1, ...match.segments.map((segment) => segment.track_end));
    const x = (time) => left + ((time - start) / (end - start)) * (width - left - right);
    const y = (time) => height - bottom - (time / length) * (height - top - bottom);
    const line = (kind, x1, y1, x2, y2) => svg("line", { class: kind, x1, y1, x2, y2 });
    const text = (x, y, anchor, words, transform) => svg("text", { x, y, "text-anchor": anchor, transform }, words);
    const band = (kind, from, to) =>
      svg("rect", { class: kind, x: left, width: x(end) - left, y: y(to), height: y(from) - y(to) });
    const words = `Alignment: ${match.segments.map(segmentWords).join("; ")}`;
    return svg(
      "svg",
      { class: "alignment", viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": words },
      choruses.map((chorus) => band("chorus", chorus.start, Math.min(length, chorus.end))),
      choruses.length > 0 && [
        svg("rect", { class: "chorus", x: left, y: 3, width: 18, height: 10 }),
        text(left + 23, 12, "start", "chorus of the track"),
      ],
      ticks(start, end, 5).map((time) => [
        line("grid", x(time), top, x(time), y(0)),
        text(x(time), y(0) + 16, "middle", clock(time)),
      ]),
      ticks(0, length, 6).map((time) => [
        line("grid", left, y(time), x(end), y(time)),
        text(left - 5, y(time) + 4, "end", clock(time)),
      ]),
      band("frame", 0, length),
      match.segments.map((it) =>
        line(`path ${it.verdict}`, x(it.query_start), y(it.track_start), x(it.query_end), y(it.track_end)),
      ),
      text((left + x(end)) / 2, height - 6, "middle", "time in this file"),
      text(-(top + y(0)) / 2, 11, "middle", "time in the track", "rotate(-90)"),
    );
  }

  return { html, clock, span, counted, label, tempoWords, pitchWords, segmentWords, badge, axis, timeline, alignment };
})();
