// Show the scene that explorers.py drew for the controls' positions. Nothing is calculated here.
(() => {
  const root = document.getElementById("explorer");
  const { controls, start, buttons, scenes } = JSON.parse(root.querySelector("script").textContent);
  const inputs = root.querySelectorAll("[data-control]");
  const settings = root.querySelectorAll(".settings button");
  const images = root.querySelectorAll("img");
  const reading = root.querySelector("[role=status]");
  let now = start; // each control's place among its options
  const text = (number) => controls[number].texts[now[number]];

  function showControls() {
    for (const input of inputs) {
      const number = input.dataset.control;
      if (input.matches("select")) input.selectedIndex = now[number];
      if (input.matches("input")) {
        input.value = now[number];
        input.setAttribute("aria-valuetext", text(number));
        input.closest("label").querySelector("b").textContent = text(number);
      }
    }
    for (const button of settings) button.setAttribute("aria-current", `${buttons[button.textContent]}` === `${now}`);
    // A setting worth trying may move a control that the page does not show, so those are listed.
    const held = controls.flatMap(({ label, held }, number) => {
      const shown = { textContent: `${label}: ${text(number)}`, className: now[number] === start[number] ? "" : "moved" };
      return held ? Object.assign(document.createElement("span"), shown) : [];
    });
    root.querySelector(".held").replaceChildren("Other settings — ", ...held);
  }

  // The pictures and their reading change together, once the pictures have arrived.
  async function show(positions) {
    now = positions;
    showControls();
    const scene = scenes[positions];
    const loading = scene.pictures.map(({ src }) => Object.assign(new Image(), { src }).decode());
    root.setAttribute("aria-busy", true);
    const loaded = await Promise.all(loading).then(() => true, () => false);
    if (now !== positions) return; // a control has moved again
    root.setAttribute("aria-busy", false);
    root.classList.toggle("failed", !loaded);
    if (loaded) scene.pictures.forEach((picture, k) => Object.assign(images[k], picture));
    reading.textContent = loaded ? scene.reading : "The pictures could not be loaded. Move a control to try again.";
  }

  for (const input of inputs) {
    const number = Number(input.dataset.control);
    const move = (place) => show(now.map((old, k) => (k === number ? place : old)));
    if (input.matches("button")) input.onclick = () => move((now[number] + 1) % controls[number].texts.length);
    else input.oninput = () => move(input.selectedIndex ?? input.valueAsNumber);
  }
  // A link in the text that names a setting worth trying acts as its button.
  document.addEventListener("click", ({ target }) => {
    const name = target.closest("#explorer .settings button, a[href$='#explorer']")?.textContent;
    if (name in buttons) show([...buttons[name]]);
  });
  for (const element of [...inputs, ...settings]) element.disabled = false;
  show(start);
})();
