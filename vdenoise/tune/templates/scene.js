// Which pictures are on the stage, and the line that says how good they are.

const RESIDUAL_CONTRAST = 20; // The deviation that removed noise is amplified towards.

/** The best pictures at hand. Until the right ones come, the last ones stay. */
function liveScene() {
  const [frame, look] = [shownFrame(), hasLook() ? currentLook() : null];
  const before = (latest.source = cached(frame) ?? latest.source);
  const own = look && cached(frame, keyOf(look));
  if (own && playhead.loop) playhead.loop.results.set(frame, own);
  latest.result = own ?? playhead.loop?.results.get(frame) ?? latest.result;
  latest.backdrop = before?.backdrop ?? latest.backdrop;
  const after = latest.result?.frame === before?.frame && !failure() ? latest.result : null;
  const caveat = !after
    ? "not denoised yet"
    : after !== own
      ? "updating"
      : { draft: "draft", rough: "approximate" }[after.quality];
  // The gain follows the noise and not the result, so that more that is removed shows as more.
  const residualGain =
    2 ** clamp(Math.round(Math.log2(RESIDUAL_CONTRAST / (sceneAt(playhead.frame)?.sigma ?? 5))), 0, 4);
  const backdrop = before && coversStage(before.place) ? null : latest.backdrop; // Enlarging it is slow.
  return {
    before,
    after,
    backdrop,
    lut: activeLut(),
    label: look ? describe(look, frame) : "the look",
    caveat,
    residualGain,
  };
}

function failure() {
  const lookKeys = [hasLook() ? keyOf(currentLook()) : "", ""];
  return lookKeys.flatMap((key) => [false, true].map((exact) => answers.get(wantName(key, exact)))).find(Boolean);
}

/** The kind of picture that is on show, and a line that says so. */
function pictureState() {
  const [frame, done] = [shownFrame(), work.want?.isChosen && work.share ? ` ${Math.round(100 * work.share)}%` : ""];
  const result = hasLook() ? cached(frame, keyOf(currentLook())) : null;
  if (failure()) return ["failed", sentence(failure())];
  if (!latest.source) return ["opening", "Opening the clip\u2026"];
  if (latest.source.frame !== frame)
    return ["nearby", `Frame ${latest.source.frame} stands in for frame ${frame}\u2026`];
  if (work.phase === "compiling")
    return ["compiling", "Compiling for this processor. Only the first use needs this, for up to half a minute\u2026"];
  if (work.phase === "indexing" || !hasLook()) return ["indexing", "Not denoised yet: the clip is being indexed\u2026"];
  if (playhead.loop && readyInLoop() < playhead.loop.count)
    return ["working", `Denoising the loop: ${readyInLoop()} of ${playhead.loop.count} frames\u2026`];
  if (!result) return ["working", `${latest.result?.frame === frame ? "Updating" : "Not denoised yet"}\u2026${done}`];
  if (result.quality === "draft") return ["draft", `Quick draft. The result will be cleaner\u2026${done}`];
  if (result.quality === "exact") return ["exact", "Exactly as in the full run"];
  if (work.want?.exact) return ["working", `Denoising as the full run does\u2026${done}`];
  if (result.quality === "close") return ["close", "Close to the full run"];
  return [
    "rough",
    facts.isIndexed ? `Approximate. Updating\u2026${done}` : "Approximate, while the clip is being indexed",
  ];
}

function showState() {
  const [state, text] = pictureState();
  setTexts({ "state-text": text });
  element("state").dataset.state = state;
  element("exact").hidden = state !== "close" || Boolean(playhead.loop);
}

function makeExact() {
  work.exactFor = `${playhead.frame}|${keyOf(currentLook())}`;
  redraw();
}
