// Plays one stretch of music, or two that hold the same music, of which one is heard at a time.
// The position is a share of the stretch, so it names the same musical moment on both sides.
const { html, clock } = songkin;
const PART_SECONDS = 120; // a longer stretch is loaded in parts
const AHEAD_SECONDS = 15; // the next part is loaded this early
const SKIP_SECONDS = 5;
const FADE_SECONDS = 0.008; // keeps a switch from clicking
const TICK_MILLISECONDS = 100;
const byId = (id) => document.getElementById(id);

let context; // made at the first press, before which browsers allow no sound
let now = null; // the stretch that is open

const length = (side) => side.end - side.start;
const timeAt = (side, share) => side.start + share * length(side);

class Listening {
  heard = 0;
  wanted = false; // whether it should sound, which it may not yet
  #share = 0;
  #voice = null;
  #turn = 0;
  #loaded = new Map();
  #abort = new AbortController();

  constructor(sides) {
    this.sides = sides;
    this.parts = Math.ceil(Math.max(...sides.map(length)) / PART_SECONDS);
    this.faults = sides.map(() => null);
  }

  get sounding() {
    return this.#voice !== null;
  }

  get share() {
    if (!this.#voice) return this.#share;
    const { since, side, last } = this.#voice;
    return Math.min(last, this.#share + (context.currentTime - since) / length(side));
  }

  async play(share = this.share) {
    this.pause(share);
    this.wanted = true;
    const [turn, part] = [this.#turn, this.#partAt(share)];
    for (const old of this.#loaded.keys()) if (old !== part && old !== part + 1) this.#loaded.delete(old);
    const results = await this.#load(part);
    if (turn !== this.#turn) return;
    this.faults = results.map((result) => result.reason?.message ?? null);
    if (this.faults[this.heard]) this.heard = Math.max(0, this.faults.indexOf(null));
    if (this.faults[this.heard]) {
      this.#loaded.delete(part);
      this.wanted = false;
    } else this.#sound(results[this.heard].value, part);
    draw();
  }

  pause(share = this.share) {
    this.#turn += 1;
    if (this.#voice) {
      const { source, gain } = this.#voice;
      source.onended = null;
      gain.gain.setTargetAtTime(0, context.currentTime, FADE_SECONDS);
      source.stop(context.currentTime + 6 * FADE_SECONDS);
    }
    [this.#share, this.#voice, this.wanted] = [share, null, false];
  }

  seek(share) {
    this[this.wanted ? "play" : "pause"](Math.min(1, Math.max(0, share)));
  }

  hear(side) {
    if (side === this.heard || this.faults[side]) return;
    this.heard = side;
    if (this.wanted) this.play();
  }

  loadAhead() {
    if (this.#voice) this.#load(this.#partAt(this.share + AHEAD_SECONDS / length(this.#voice.side)));
  }

  close() {
    this.pause();
    this.#abort.abort();
  }

  #partAt(share) {
    return Math.min(this.parts - 1, Math.floor(share * this.parts + 1e-9));
  }

  #load(part) {
    const decode = async (side) => {
      const [start, end] = [part, part + 1].map((edge) => timeAt(side, edge / this.parts));
      return context.decodeAudioData(await side.load(start, end, this.#abort.signal));
    };
    if (!this.#loaded.has(part)) this.#loaded.set(part, Promise.allSettled(this.sides.map(decode)));
    return this.#loaded.get(part);
  }

  #sound(buffer, part) {
    const [side, last] = [this.sides[this.heard], (part + 1) / this.parts];
    const [source, gain] = [new AudioBufferSourceNode(context, { buffer }), new GainNode(context, { gain: 0 })];
    source.connect(gain).connect(context.destination);
    gain.gain.setTargetAtTime(1, context.currentTime, FADE_SECONDS);
    source.onended = () => {
      last < 1 ? this.play(last) : this.pause(0);
      draw();
    };
    source.start(0, Math.max(0, this.#share - part / this.parts) * length(side));
    this.#voice = { source, gain, side, last, since: context.currentTime };
  }
}

function write(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

function draw() {
  if (!now) return;
  const { sides, share, heard, faults } = now;
  const problem = [...new Set(faults)].join(" ").replaceAll("`", "").trim();
  write(byId("toggle"), now.wanted ? "Pause" : "Play");
  write(byId("player-note"), now.wanted && !now.sounding ? "Loading\u2026" : problem || now.note);
  byId("player-note").classList.toggle("error", Boolean(problem));
  write(byId("elapsed"), `${clock(timeAt(sides[0], share))} / ${clock(sides[0].end)}`);
  byId("seek").value = share;
  byId("seek").setAttribute("aria-valuetext", clock(timeAt(sides[heard], share)));
  [...byId("sides").children].forEach((button, at) => {
    button.setAttribute("aria-pressed", at === heard);
    button.setAttribute("aria-disabled", Boolean(faults[at]));
    write(button.lastChild, clock(timeAt(sides[at], share)));
  });
  now.onMove?.(timeAt(sides[0], share));
}

/** A listener that acts on the open stretch. */
const control = (action) => (event) => {
  action(event);
  draw();
};

function close() {
  if (!now) return;
  now.close();
  now.onMove?.(null);
  clearInterval(now.timer);
  if (byId("player").contains(document.activeElement)) now.opener.focus({ preventScroll: true });
  [now, byId("player").hidden] = [null, true];
}

/**
 * Open the player and play. Each of the `sides` is a source with a `start` and an `end`. Playing begins at the
 * time `from` of the first side; `onMove` follows that side's time, and gets null at the close.
 */
export function listen({ title, note = "", sides, from = sides[0].start, onMove }) {
  close();
  (context ??= new AudioContext()).resume();
  const timer = setInterval(control(() => now.loadAhead()), TICK_MILLISECONDS);
  now = Object.assign(new Listening(sides), { note, onMove, timer, opener: document.activeElement });
  const button = (side, at) =>
    html("button", { type: "button", onclick: control(() => now.hear(at)) }, html("span", {}, side.name), html("time"));
  byId("playing").replaceChildren(html("bdi", {}, title));
  byId("sides").replaceChildren(...sides.map(button));
  byId("switch-key").hidden = byId("sides").hidden = sides.length < 2;
  byId("elapsed").hidden = sides.length > 1;
  byId("player").hidden = false;
  byId("toggle").focus({ preventScroll: true });
  now.play((from - sides[0].start) / length(sides[0]));
  draw();
}

export { close as stopListening };

/** Gives an `onMove` that moves a line along a timeline of `duration` seconds. */
export function playhead(timeline, duration) {
  const line = timeline.appendChild(html("div", { class: "playhead", hidden: true }));
  return (time) => {
    line.hidden = time === null;
    line.style.left = `${(100 * time) / duration}%`;
  };
}

const toggle = () => (now.wanted ? now.pause() : now.play());
const skip = (seconds) => now.seek(now.share + seconds / length(now.sides[now.heard]));
const KEYS = {
  " ": toggle,
  x: () => now.hear((now.heard + 1) % now.sides.length),
  arrowleft: () => skip(-SKIP_SECONDS),
  arrowright: () => skip(SKIP_SECONDS),
  escape: close,
};

byId("seek").addEventListener("input", control(({ target }) => now.seek(target.valueAsNumber)));
byId("toggle").addEventListener("click", control(toggle));
byId("close").addEventListener("click", close);
document.addEventListener("keydown", (event) => {
  const action = KEYS[event.key?.toLowerCase()];
  const taken = event.target.matches(`input:not(#seek)${event.key === " " ? ", button:not(#sides *), summary" : ""}`);
  if (!now || !action || taken || event.ctrlKey || event.metaKey || event.altKey) return;
  event.preventDefault();
  control(action)();
});
