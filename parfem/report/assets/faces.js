// The viewer of a part's faces. No vertex is in two patches, so any corner of a triangle names its face.

const CHOSEN = "#ff7a1a";
const MOST_BODIES_LISTED = 300;

start(async scene => {
  const patchAt = vertex => scene.patches[scene.patchOf[vertex]];
  const viewer = new Viewer(scene, ({ vertex }) => patchAt(vertex).lines);
  const readout = element("div", { id: "chosen" }, "Point at a face\nA click keeps its name here, to be copied.");
  const rows = [...document.querySelectorAll(".faces tbody tr")];
  const colours = [...scene.colours, CHOSEN];
  let chosen;

  byId("side").append(readout);
  const listed = scene.bodies.length > 1 ? scene.bodies.slice(0, MOST_BODIES_LISTED) : [];
  const all = listed.length && checkbox(byId("side"), "All bodies", true, () => {
    for (const box of boxes) box.checked = all.checked;
    draw();
  });
  const boxes = listed.map(name => checkbox(byId("side"), name, true, draw));
  const glass = scene.dim === 3 && checkbox(byId("controls"), "See through", Boolean(scene.flaw), draw);

  function draw() {
    const isShown = scene.patches.map(patch => patch.bodies.some(body => (boxes[body] ?? all)?.checked ?? true));
    const shown = vertices => vertices.filter(vertex => isShown[scene.patchOf[vertex]]);
    const isChosen = patch => patch === chosen || (patch.face >= 0 && patch.face === chosen?.face);
    const shades = scene.patches.map(patch => isChosen(patch) ? colours.length - 1 : patch.colour);
    const triangles = shown(scene.triangles);
    const surface = surfaceTrace(scene.points, triangles, {
      intensity: scene.patchOf.map(patch => shades[patch]), cmin: 0, cmax: colours.length - 1, showscale: false,
      colorscale: colours.map((colour, n) => [n / (colours.length - 1), colour]),
      opacity: glass.checked ? 0.35 : 1, visible: triangles.length > 0,
    });
    const labels = chosen?.face >= 0 ? [label(row(scene.facePoints, chosen.face), chosen.lines[0], INK, { bgcolor: "#fffd" })] : [];
    return viewer.draw({ points: scene.points, triangles }, [surface, linesTrace(scene.points, shown(scene.lines), INK, 2)], labels);
  }

  function choose(patch, lines) {
    chosen = patch;
    readout.textContent = lines.join("\n");
    rows.forEach((tableRow, face) => tableRow.classList.toggle("chosen", face === patch.face));
    draw();
  }

  rows.forEach((tableRow, face) => {
    tableRow.tabIndex = 0;
    tableRow.onclick = () => {
      if (!getSelection().isCollapsed) return; // its text is being copied
      const patches = scene.patches.filter(patch => patch.face === face);
      choose(patches[0], patches[0].lines.filter(line => patches.every(patch => patch.lines.includes(line))));
      byId("viewer").scrollIntoView({ block: "nearest" });
    };
    tableRow.onkeydown = event => { if (event.key === "Enter") tableRow.onclick(); };
  });

  let pressed;
  plot.addEventListener("pointerdown", event => { pressed = event; }, true);
  plot.addEventListener("pointerup", event => {
    const isClick = pressed && Math.hypot(event.clientX - pressed.clientX, event.clientY - pressed.clientY) < 4;
    const pointed = isClick && pointedAt(event, viewer.surface);
    if (pointed) setTimeout(() => choose(patchAt(pointed.vertex), patchAt(pointed.vertex).lines));
  }, true);
  await draw();
  if (scene.flaw) choose(scene.patches[scene.flaw], scene.patches[scene.flaw].lines);
});
