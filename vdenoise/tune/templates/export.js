// Saving the look, its command, and the full run.

const ORDER_FIELDS = { look_file: "look-file", output: "output", codec: "codec" };
const TYPING_MS = 500;

let run = null; // The latest news of the run.
const exporting = { round: 0, plans: 0, timer: null, needsFile: false, isForecast: false };

function order() {
  const typed = Object.entries(ORDER_FIELDS).map(([key, id]) => [key, element(id).value]);
  return { ...Object.fromEntries(typed), codec: element("codec").value || null, lossless: element("lossless").checked };
}

function setOrder(given) {
  for (const [key, id] of Object.entries(ORDER_FIELDS)) element(id).value = given[key] ?? "";
  element("lossless").checked = Boolean(given.lossless);
}

function duration(seconds) {
  const minutes = Math.round(seconds / 60);
  return seconds < 90
    ? `${Math.ceil(seconds)} s`
    : minutes < 90
      ? `${minutes} min`
      : `${Math.floor(minutes / 60)} h ${minutes % 60} min`;
}

function fileSize(bytes) {
  const power = clamp(Math.floor(Math.log10(bytes) / 3), 0, 4);
  return `${+(bytes / 1000 ** power).toPrecision(3)} ${["bytes", "kB", "MB", "GB", "TB"][power]}`;
}

function note(id, text, isWarning = false) {
  setTexts({ [id]: text });
  element(id).classList.toggle("warning", isWarning);
}

function mayReplace(name) {
  setTexts({ question: `${name} exists. Replace it?` });
  Object.assign(element("asking"), { returnValue: "" }).showModal();
  return new Promise(
    (resolve) => (element("asking").onclose = ({ target }) => resolve(target.returnValue === "replace")),
  );
}

/** Does an action that writes files, and asks before each that it would replace. Returns null if the user declines. */
async function askToWrite(action) {
  const request = { ...order(), look: currentLook(), replace: [] };
  for (;;) {
    const answer = await ask(action, request);
    if (!answer.wouldReplace) return answer;
    if (!(await mayReplace(answer.wouldReplace))) return null;
    request.replace.push(answer.wouldReplace);
  }
}

async function saveLook() {
  try {
    const answer = await askToWrite("save");
    note("saved", answer ? `Saved as ${answer.saved}` : "Not saved. Give the look another name.", !answer);
    return Boolean(answer);
  } catch (error) {
    note("saved", sentence(error.message), true);
    return false;
  }
}

async function updateCommand() {
  const round = ++exporting.round;
  const answer = await ask("command", { ...order(), look: currentLook() }).catch((error) => ({
    error: sentence(error.message),
  }));
  if (round !== exporting.round) return;
  exporting.needsFile = answer.needsFile;
  setTexts({ command: answer.command ?? "" });
  element("copy").disabled = Boolean(answer.error);
  note(
    "command-help",
    answer.error ?? (answer.needsFile ? "These settings need the look's file, so Copy and Run save it first." : ""),
    Boolean(answer.error),
  );
}

async function updateForecast() {
  const number = ++exporting.plans;
  setTexts({ "plan-notices": "" });
  if (run?.phase === "running") return note("forecast", "");
  exporting.isForecast = false;
  note(
    "forecast",
    facts.isIndexed
      ? "Timing a few frames for the forecast\u2026"
      : "The forecast follows once the clip is indexed\u2026",
  );
  const plan = await ask("plan", { ...order(), look: currentLook() }).catch((error) => ({
    error: sentence(error.message),
  }));
  if (number !== exporting.plans) return;
  note("forecast", plan.error ?? (plan.cancelled ? "" : plan.forecast), Boolean(plan.error));
  exporting.isForecast = Boolean(plan.forecast);
  const notices = [
    ...(plan.exists ? ["this output exists; you will be asked before it is replaced"] : []),
    ...(plan.notices ?? []),
  ];
  setTexts({ "plan-notices": notices.map(sentence).join("\n") });
}

function openExport() {
  goTo(shownFrame());
  const count = zonesOf(currentLook()).filter((zone) => Object.keys(zone).length > 2).length;
  const zones = count ? `, and ${count} range${count > 1 ? "s with their" : " with its"} own settings` : "";
  setTexts({ saved: "", command: "", "exporting-title": `Save or run: ${describe(currentLook(), -1)}${zones}` });
  if (run && run.phase !== "running") note("run-state", `The last run: ${runInWords(run)}`, run.phase === "failed");
  dropPointerFocus("button"); // Or it would get the focus back.
  element("exporting").showModal();
  redraw();
  updateCommand();
  updateForecast();
}

async function startRun() {
  element("run").disabled = true;
  try {
    if (!(await askToWrite("run"))) note("run-state", "Not started. Choose another name.");
  } catch (error) {
    note("run-state", sentence(`the run did not start: ${error.message}`), true);
  }
  element("run").disabled = false;
}

function runInWords({ phase, progress, summary, output, error }) {
  if (phase === "failed") return sentence(`the run failed: ${error}`);
  if (phase === "cancelled") return "Cancelled. The same run will go on from the work that was saved.";
  const totals = summary?.output_bytes ? ` (${fileSize(summary.output_bytes)}, in ${duration(summary.seconds)})` : "";
  if (phase === "done") return `Done: ${output}${totals}`;
  if (!progress) return "Starting\u2026";
  const left =
    progress.remaining === null || progress.done < Math.min(0.1 * progress.total, 100)
      ? ""
      : `, ${duration(progress.remaining)} left`;
  return progress.done === progress.total
    ? "Writing the file\u2026"
    : `${progress.done} of ${progress.total} frames${left}`;
}

listeners.run = (news) => {
  const hasJustEnded = run?.phase === "running" && news.phase !== "running";
  run = news;
  const [isRunning, share] = [run.phase === "running", run.progress ? run.progress.done / run.progress.total : 0];
  for (const id of ["run-bar", "run-progress"]) Object.assign(element(id), { hidden: !isRunning, value: share });
  [element("run").hidden, element("cancel").hidden] = [isRunning, !isRunning];
  note("run-state", runInWords(run), run.phase === "failed");
  setTexts({
    "run-notices": run.notices.map(sentence).join("\n"),
    "plan-notices": "",
    export: isRunning ? `Running: ${Math.floor(100 * share)}%` : "Save or run\u2026",
  });
  if (isRunning && !exporting.isForecast) note("forecast", "");
  if (hasJustEnded && !element("exporting").open) say(runInWords(run));
};

function listenToExport() {
  element("codec").append(...facts.codecs.map((codec) => make("option", { value: codec }, codec)));
  element("exporting").oninput = ({ target }) => {
    keepSoon();
    updateCommand();
    if (target.id === "look-file") return note("saved", "");
    if (run?.phase !== "running") setTexts({ "run-state": "", "run-notices": "" });
    exporting.plans++;
    exporting.isForecast = false;
    note("forecast", "");
    clearTimeout(exporting.timer);
    exporting.timer = setTimeout(updateForecast, TYPING_MS);
  };
  element("exporting").onclose = () => {
    clearTimeout(exporting.timer);
    ask("drop-plan").catch(() => null);
    redraw();
  };
  onClicks({
    export: openExport,
    "close-export": () => element("exporting").close(),
    save: saveLook,
    copy: async () => (!exporting.needsFile || (await saveLook())) && copyCommand(),
    run: startRun,
    cancel: () => ask("cancel").catch(() => null),
  });
}
