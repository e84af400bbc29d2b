// The line to the server: a socket for pictures and news, and requests for actions.

const TOKEN = `token=${encodeURIComponent(new URLSearchParams(location.search).get("token"))}`;
const LOST = "The page has lost vdenoise";

let socket = null;
let facts = null; // Of the clip and the controls, as the server last told them.
const listeners = {}; // By the type of message.

/** Splits a message into its JSON and the bytes after that. */
function unframed(buffer) {
  const length = new DataView(buffer).getUint32(0, true);
  const message = JSON.parse(new TextDecoder().decode(new Uint8Array(buffer, 4, length)));
  return Object.defineProperty(message, "bytes", { value: new Uint8Array(buffer, 4 + length) });
}

function tell(kind, json) {
  if (socket?.readyState === WebSocket.OPEN) socket.send(`${kind} ${json}`);
}

/** Does an action, with a file or with plain data. A refusal is thrown, in the server's words. */
async function ask(action, body = null, name = body?.name) {
  const address = `/do/${action}?${TOKEN}${name ? `&name=${encodeURIComponent(name)}` : ""}`;
  const response = await fetch(address, {
    method: "POST",
    body: body instanceof Blob ? body : JSON.stringify(body),
  }).catch(() => null);
  if (response?.headers.get("Content-Type") !== "application/octet-stream") throw new Error("vdenoise did not answer");
  const answer = unframed(await response.arrayBuffer());
  if (answer.error) throw new Error(answer.error);
  return answer;
}

/** A message of the server's as a sentence. One that begins with a file's name keeps its spelling. */
function sentence(text) {
  const begun =
    /^[a-z]+[ ,;:]/.test(text) && !text.startsWith("vdenoise") ? text[0].toUpperCase() + text.slice(1) : text;
  return /[.?\u2026]$/.test(begun) ? begun : `${begun}.`;
}

function say(text) {
  setTexts({ "message-text": text && sentence(text) });
  element("message").hidden = !text;
}

/** Wraps an action so that its refusal is shown. */
const saying =
  (action) =>
  async (...given) => {
    say("");
    try {
      await action(...given);
    } catch (error) {
      say(error.message);
    }
  };

function chooseFiles(accept, use, multiple = false) {
  const onchange = saying((event) => event.target.files.length && use(...event.target.files));
  Object.assign(element("file"), { value: "", accept, multiple, onchange }).click();
}

function connect() {
  let farewell = [
    LOST,
    "The program has ended, or cannot be reached. A run that it had started resumes when you repeat it.",
  ];
  listeners.replaced = () => (farewell = ["This clip is open in another tab", "Only one tab at a time can show it."]);
  listeners.ended = ({ reason }) => (farewell = ["vdenoise cannot go on with this clip", sentence(reason)]);
  socket = new WebSocket(`ws://${location.host}/socket?${TOKEN}`);
  socket.binaryType = "arraybuffer";
  socket.onmessage = (event) => {
    const message = unframed(event.data);
    listeners[message.type](message);
  };
  socket.onclose = () => {
    setTexts({ "lost-title": farewell[0], "lost-text": farewell[1] });
    element("rescue").hidden = !lifeboat.text;
    if (!element("lost").open) element("lost").showModal();
  };
}

/** Reloads the page if the server is there. If not, the page stays, since it holds the look. */
async function reconnect() {
  const response = await fetch(location.href).catch(() => null);
  if (response?.ok) location.reload();
  else
    setTexts({
      "lost-text": "There is still no answer. Download the look, and open it with: vdenoise tune CLIP --config FILE",
    });
}
