// Light and dark: the system's choice until the user makes one, and the colours for canvases.

const STORAGE_KEY = "rpeak-theme";
const SERIES_COUNT = 6;
const systemDark = matchMedia("(prefers-color-scheme: dark)");
/** @type {Map<string, string>} */
const resolved = new Map();

/**
 * Apply the remembered theme and let `button` switch it.
 * @param {HTMLButtonElement} button
 * @param {() => void} [redraw] called when the colours have changed
 */
export function setUpTheme(button, redraw) {
  const root = document.documentElement;
  const isDark = () => (root.dataset.theme ? root.dataset.theme === "dark" : systemDark.matches);
  const refresh = () => {
    resolved.clear();
    button.textContent = isDark() ? "Light" : "Dark";
    button.setAttribute("aria-label", `Switch to the ${isDark() ? "light" : "dark"} theme`);
  };
  const change = () => {
    refresh();
    redraw?.();
  };
  const remembered = storage()?.getItem(STORAGE_KEY);
  if (remembered) root.dataset.theme = remembered;
  refresh();
  systemDark.addEventListener("change", change);
  button.addEventListener("click", () => {
    root.dataset.theme = isDark() ? "light" : "dark";
    storage()?.setItem(STORAGE_KEY, root.dataset.theme);
    change();
  });
}

/**
 * A colour of base.css as `rgb(r, g, b)`, such as `color("muted")` for `--muted`.
 * @param {string} name
 */
export function color(name) {
  let value = resolved.get(name);
  if (value === undefined) {
    // A canvas cannot resolve light-dark() itself.
    const probe = document.body.appendChild(document.createElement("span"));
    probe.style.color = `var(--${name})`;
    value = getComputedStyle(probe).color;
    probe.remove();
    resolved.set(name, value);
  }
  return value;
}

/**
 * The colour name for one of several things, to give to `color`.
 * @param {number} index
 */
export function series(index) {
  return `series-${index % SERIES_COUNT}`;
}

/** Browsers that block site data throw on the mere mention of localStorage. */
function storage() {
  try {
    return localStorage;
  } catch {
    return null;
  }
}
