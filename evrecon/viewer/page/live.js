// The live view: the newest frame, and how well the reconstruction keeps up.

import { getPicture, pause } from "./api.js";
import { byId, setText } from "./dom.js";
import { panes } from "./panes.js";
import { state, watch } from "./state.js";
import { tone } from "./tone.js";
import { formatCount, formatInstant, grouped } from "./units.js";

const RETRY_MS = 500;

function showFigures() {
  const { live } = state.status;
  if (!live?.width) return;
  const ms = (value) => `${grouped(Math.round(value))} ms`;
  const figures = {
    lag: ms(live.lag_ms),
    longest: ms(live.longest_lag_ms),
    delay: ms(live.delay_ms),
    frames: grouped(live.frames),
    events: formatCount(live.events),
    dropped: formatCount(live.dropped),
    effort: live.level ? "Reduced" : "Full",
  };
  for (const [name, text] of Object.entries(figures)) setText(byId(`live-${name}`), text);
  setText(byId("facts"), `${live.width}×${live.height} · ${live.fps} frames/s`);
}

export async function startLive() {
  document.body.classList.add("live");
  watch(["status"], showFigures);
  const pane = panes.reconstruction;
  pane.show(null, "Waiting for the first frame", true);
  let after = 0;
  while (["starting", "running"].includes(state.status.state)) {
    // A server that has gone is reported by the status.
    const asked = { kind: "reconstruction", after, ...tone() };
    const picture = await getPicture(asked).catch(() => pause(RETRY_MS));
    if (!picture) continue;
    pane.image?.close();
    pane.show(picture.image, formatInstant(picture.time, 3));
    after = picture.number;
  }
}
