// The three views: which are shown, how they are arranged, and what is drawn in each.

import { colour, fill, painter } from "./canvas.js";
import { byId, onClick, setPressed, setText } from "./dom.js";
import { state, update, watch } from "./state.js";

export const VIEWS = ["reconstruction", "events", "camera"];
const MARGIN = 8;
const CAPTION_HEIGHT = 26;

/** Where the sensor lies on a pane's canvas: its corner, and the size of one of its pixels. */
export function placement({ clientWidth, clientHeight }) {
  const [width, height] = state.sensor;
  const { factor, x, y } = state.zoom ?? { factor: 1, x: width / 2, y: height / 2 };
  const scale = factor * Math.min((clientWidth - MARGIN) / width, (clientHeight - MARGIN) / height);
  return { scale, left: clientWidth / 2 - x * scale, top: clientHeight / 2 - y * scale };
}

class Pane {
  constructor(view) {
    this.figure = byId(`pane-${view}`);
    this.canvas = this.figure.querySelector("canvas");
    this.image = null;
    this.paint = painter(this.canvas, (context) => this.draw(context));
  }

  show(image, caption, busy = false) {
    this.image = image;
    setText(this.figure.querySelector("span"), caption);
    this.figure.setAttribute("aria-busy", busy);
    this.paint();
  }

  draw(context) {
    if (!this.image || !state.sensor) return;
    const { scale, left, top } = placement(this.canvas);
    const box = (w, h, x, y) => [left + x * scale, top + y * scale, w * scale, h * scale];
    const whole = box(...state.sensor, 0, 0);
    context.imageSmoothingEnabled = scale < 3; // Beyond this, single pixels are what is looked at.
    context.drawImage(this.image, ...whole);
    // An edge of the sensor, since a picture of few events is as dark as its surround.
    Object.assign(context, { strokeStyle: colour("line"), lineWidth: 1 });
    context.strokeRect(whole[0] + 0.5, whole[1] + 0.5, whole[2] - 1, whole[3] - 1);
    if (state.region) {
      context.save();
      const outside = new Path2D();
      outside.rect(...whole);
      outside.rect(...box(...state.region));
      context.clip(outside, "evenodd");
      fill(context, "shade", ...whole);
      context.restore();
      outline(context, box(...state.region), 0);
    }
    if (state.pixel) outline(context, box(1, 1, ...state.pixel), Math.max(1, 5 - scale / 2));
  }
}

function outline(context, [x, y, width, height], margin) {
  for (const [name, lineWidth] of [["well", 3.5], ["accent", 1.5]]) {
    Object.assign(context, { strokeStyle: colour(name), lineWidth });
    context.strokeRect(x - margin, y - margin, width + 2 * margin, height + 2 * margin);
  }
}

export const panes = Object.fromEntries(VIEWS.map((view) => [view, new Pane(view)]));

const exists = (view) => view !== "camera" || state.recording?.frames > 0;

/** Shows or hides a view. The last one stays. */
export function toggleView(toggled) {
  const views = VIEWS.filter((view) => state.views.includes(view) !== (view === toggled));
  if (views.length && exists(toggled)) update({ views });
}

export const showAlone = (view) => exists(view) && update({ views: [view] });

/** Takes the number of columns that makes the pictures largest. */
function arrange() {
  const stage = byId("stage");
  const [width, height] = state.sensor ?? [4, 3];
  const rows = (columns) => Math.ceil(state.views.length / columns);
  const scale = (columns) =>
    Math.min(
      stage.clientWidth / columns / width,
      (stage.clientHeight / rows(columns) - CAPTION_HEIGHT) / height,
    );
  const [columns] = state.views.map((_, index) => index + 1).sort((a, b) => scale(b) - scale(a));
  stage.style.gridTemplate = `repeat(${rows(columns)}, 1fr) / repeat(${columns}, 1fr)`;
}

export function startPanes() {
  for (const view of VIEWS) {
    onClick({ [`show-${view}`]: () => toggleView(view) });
    watch(["zoom", "region", "pixel", "sensor"], panes[view].paint);
    watch(["views", "recording"], () => {
      panes[view].figure.hidden = !state.views.includes(view);
      setPressed(`show-${view}`, state.views.includes(view));
      byId(`show-${view}`).disabled = !exists(view);
    });
  }
  watch(["views", "sensor"], arrange);
  new ResizeObserver(arrange).observe(byId("stage"));
}
