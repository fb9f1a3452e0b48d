const element = (id) => document.getElementById(id);
const { members, panels } = JSON.parse(element("slides").textContent);
const [member, slider, maps] = ["member", "slider", "maps"].map(element);

function show() {
  const { frames } = members[member.selectedIndex];
  slider.max = frames.length - 1;
  slider.hidden = frames.length < 2;
  const frame = frames[slider.value];
  slider.setAttribute("aria-valuetext", frame.moment);
  element("moment").textContent = frame.moment;
  element("total").textContent = frame.total;
  Object.assign(element("cursor")?.style ?? {}, frame.cursor);
  // The panels were escaped when they were drawn.
  maps.innerHTML = frame.panels.map((index) => panels[index]).join("");
}

member.addEventListener("input", show);
slider.addEventListener("input", show);
show();
