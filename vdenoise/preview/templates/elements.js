// Small helpers for the document. All of a page's scripts are joined into one module, and this one is the first.

const element = (id) => document.getElementById(id);
const clamp = (value, low, high) => Math.min(Math.max(value, low), high);

function make(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

/** Sets the text of elements by their ids. Whatever comes from a file reaches the page as text, and never as markup. */
function setTexts(texts) {
  for (const [id, text] of Object.entries(texts)) {
    if (element(id).textContent !== text) element(id).textContent = text; // Setting it would undo a selection.
  }
}

function onClicks(actions) {
  for (const [id, action] of Object.entries(actions)) element(id).onclick = () => action();
}

/** Follows a pointer that goes down on `target`. `move` also gets its step, in the screen's own pixels. */
function onDrag(target, { start, move, end }) {
  let last = null;
  target.onpointerdown = (event) => {
    document.activeElement?.blur(); // What was typed takes effect before the drag does.
    target.setPointerCapture(event.pointerId);
    last = event;
    start?.(event);
  };
  target.onpointermove = (event) => {
    if (last?.pointerId !== event.pointerId) return;
    move(
      event,
      [event.clientX - last.clientX, event.clientY - last.clientY].map((step) => step * devicePixelRatio),
    );
    last = event;
  };
  target.onlostpointercapture = () => {
    last = null;
    end?.();
  };
}

/** Sizes a canvas to the screen's own pixels, which also clears it. */
function freshContext(target) {
  target.width = Math.max(Math.round(target.clientWidth * devicePixelRatio), 1);
  target.height = Math.max(Math.round(target.clientHeight * devicePixelRatio), 1);
  return target.getContext("2d");
}

async function loadedImage(address) {
  const image = new Image();
  await new Promise((resolve, reject) => Object.assign(image, { onload: resolve, onerror: reject, src: address }));
  return image;
}

async function copyCommand() {
  getSelection().selectAllChildren(element("command"));
  const copied = await navigator.clipboard?.writeText(element("command").textContent).then(
    () => true,
    () => false,
  );
  element("copy").textContent = copied || document.execCommand("copy") ? "Copied" : "Selected";
  setTimeout(() => (element("copy").textContent = "Copy"), 1500);
}

let usesPointer = false; // Rather than the keyboard, for the latest input.

/** Takes the focus from a control that was used with the pointer, so that the arrows and Space still step and play. */
function dropPointerFocus(kinds) {
  const used = document.activeElement;
  if (usesPointer && used?.matches(kinds) && !used.closest("dialog")) used.blur();
}

/** Calls the action for each key, by names like "a", "shift+arrowleft" and "ctrl+z". Controls keep their own. */
function listenToKeys(actions) {
  document.addEventListener("pointerdown", () => (usesPointer = true), true);
  document.onpointerup = () =>
    setTimeout(dropPointerFocus, 0, "button, summary, [role=slider], [type=range], [type=checkbox]");
  document.onchange = () => dropPointerFocus("select");
  document.onkeydown = (event) => {
    usesPointer = false;
    const [key, target] = [event.key?.toLowerCase() ?? "", event.target];
    const isPlain = event.getModifierState("AltGraph") || !(event.ctrlKey || event.metaKey || event.altKey);
    const shift = event.shiftKey && (key.length > 1 || !isPlain) ? "shift+" : "";
    const name = (isPlain ? "" : event.altKey ? "alt+" : "ctrl+") + shift + key;
    const isTyped =
      target.matches("textarea, input[type=text], input[type=number]") || (isPlain && target.matches("select"));
    const isPressed = [" ", "enter"].includes(key) && target.matches("button, summary, input[type=checkbox]");
    const isSlid = /^(arrow|page|home|end)/.test(key) && target.matches("input[type=range]");
    const isLeft = name === "escape" || (name === "enter" && target.matches("input:not(form *)"));
    if (isTyped && isLeft && !target.closest("dialog")) return target.blur(); // So that the keys work again.
    if (isTyped && name === "ctrl+s" && Object.hasOwn(actions, name) && !target.closest("dialog")) target.blur();
    else if (isTyped || isPressed || isSlid || document.querySelector("dialog[open]") || !Object.hasOwn(actions, name))
      return;
    event.preventDefault();
    actions[name](event);
  };
}
