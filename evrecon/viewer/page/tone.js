// How the pictures look: levels, gamma, the use of the camera's frames, and the events' window.

import { report } from "./alert.js";
import { get } from "./api.js";
import { byId, onClick } from "./dom.js";
import { stepLength } from "./playback.js";
import { clamp, state, update, watch } from "./state.js";
import { formatLength } from "./units.js";

const WINDOWS_US = [10, 100, 300, 1e3, 3e3, 1e4, 3e4, 1e5, 1e6];
const AUTOMATIC_WINDOW_US = [100, 1e4];

/** The levels and gamma, each null while it changes nothing. */
export const tone = () => ({
  levels: state.levels[0] === 0 && state.levels[1] === 1 ? null : state.levels,
  gamma: state.gamma === 1 ? null : state.gamma,
});

export const eventWindow = () =>
  state.eventWindow || Math.round(clamp(stepLength(), ...AUTOMATIC_WINDOW_US));

/** In whole hundredths, as the sliders have them, with white above black. */
function setLevels(black, white) {
  const low = clamp(Math.round(black * 100), 0, 99);
  update({ levels: [low / 100, clamp(Math.round(white * 100), low + 1, 100) / 100] });
}

async function stretch() {
  const parameters = { t_us: Math.round(state.time), frames: Number(state.useFrames) };
  const found = await get("levels", parameters).catch(report);
  if (!found) return;
  setLevels(found.low, found.high);
  update({ gamma: Number(found.gamma.toFixed(2)) });
}

function showSliders() {
  const values = { black: state.levels[0], white: state.levels[1], gamma: state.gamma };
  for (const [id, value] of Object.entries(values)) {
    byId(id).value = value;
    byId(`${id}-value`).value = value.toFixed(2);
  }
}

export function startTone() {
  const inputs = {
    black: ({ value }) => setLevels(+value, state.levels[1]),
    white: ({ value }) => setLevels(Math.min(state.levels[0], value - 0.01), +value),
    gamma: ({ value }) => update({ gamma: +value }),
    "use-frames": ({ checked }) => update({ useFrames: checked }),
    "event-window": ({ value }) => update({ eventWindow: +value }),
  };
  for (const [id, take] of Object.entries(inputs)) {
    byId(id).addEventListener("input", ({ target }) => take(target));
  }
  const windows = WINDOWS_US.map((length) => new Option(formatLength(length), length));
  byId("event-window").append(new Option("Follows the speed", 0), ...windows);
  onClick({ "levels-auto": stretch, "tone-reset": () => update({ levels: [0, 1], gamma: 1 }) });
  watch(["levels", "gamma"], showSliders);
  watch(["ready"], () => (byId("levels-auto").disabled = !state.ready));
  watch(["recording"], () => (byId("frames-field").hidden = !state.recording?.frames));
}
