// Canvases that follow their size on the page and are drawn at most once a screen refresh.

const style = getComputedStyle(document.documentElement);

export const colour = (name) => style.getPropertyValue(`--${name}`);

/** Returns the function that asks for `draw(context, width, height)`, in CSS pixels. */
export function painter(canvas, draw) {
  let asked = false;
  const paint = () => {
    asked = false;
    const { clientWidth: width, clientHeight: height } = canvas;
    if (!width || !height) return;
    canvas.width = Math.round(width * devicePixelRatio);
    canvas.height = Math.round(height * devicePixelRatio);
    const context = canvas.getContext("2d");
    context.scale(canvas.width / width, canvas.height / height);
    context.font = `11px ${style.fontFamily}`;
    context.textBaseline = "middle";
    draw(context, width, height);
  };
  new ResizeObserver(paint).observe(canvas);
  return () => {
    if (!asked) requestAnimationFrame(paint);
    asked = true;
  };
}

export function fill(context, name, x, y, width, height) {
  context.fillStyle = colour(name);
  context.fillRect(x, y, width, height);
}

export function write(context, name, text, x, y) {
  context.fillStyle = colour(name);
  context.fillText(text, x, y);
}

/** Text on a patch of the background, so that it can be read over a plot. */
export function label(context, name, text, x, y) {
  context.globalAlpha = 0.8;
  fill(context, "well", x - 3, y - 7, context.measureText(text).width + 6, 14);
  context.globalAlpha = 1;
  write(context, name, text, x, y);
}

/** The map from a time in `span` to its place across `width`. */
export const placer = ([start, end], width) => (time) => ((time - start) / (end - start)) * width;
