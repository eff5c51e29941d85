// Returns a sentence for each fault in the layout of the open page.
async () => {
  await window.MathJax?.startup.promise;
  await document.fonts.ready;
  for (const details of document.querySelectorAll("details")) details.open = true;

  const LEAST_SCALE = 0.7; // a formula that shrinks further is too small to read
  const faults = [];
  const around = (element) => (element ? [element, ...around(element.parentElement)] : []);
  const clips = (box) =>
    box === document.documentElement || getComputedStyle(box).overflowX !== "visible";
  const scrolls = (box) => clips(box) && box.scrollWidth > box.clientWidth;

  for (const box of around(document.querySelector("h1")).filter(scrolls)) {
    faults.push(`<${box.localName}> scrolls sideways, by ${box.scrollWidth - box.clientWidth} px`);
  }

  for (const formula of document.querySelectorAll(".math")) {
    const name = `the formula ${formula.textContent.trim().slice(0, 40)}`;
    const drawing = formula.querySelector("mjx-container > :first-child");
    if (!drawing || formula.querySelector("merror")) {
      faults.push(`${name} is not typeset`);
      continue;
    }
    const boxes = around(drawing).filter((box) => clips(box) && !box.querySelector("table, h1"));
    if (boxes.some((box) => scrolls(box) || box.scrollHeight > box.clientHeight)) {
      faults.push(`${name} is clipped, or has a scrollbar`);
    }
    const scale = drawing.getBoundingClientRect().width / drawing.width?.baseVal.value;
    if (scale < LEAST_SCALE) faults.push(`${name} shrinks to ${scale.toFixed(2)}: break its line`);
  }

  for (const box of document.querySelectorAll("article :is(pre, .table-wrapper)")) {
    if (scrolls(box) && getComputedStyle(box).backgroundImage === "none") {
      faults.push(`nothing shows that "${box.textContent.trim().slice(0, 40)}" scrolls`);
    }
  }
  for (const button of document.querySelectorAll("button.copybtn")) {
    const code = button.parentElement.querySelector("pre");
    if (button.getBoundingClientRect().left < code.getBoundingClientRect().right) {
      faults.push(`the copy button covers "${code.textContent.trim().slice(0, 40)}"`);
    }
  }
  return faults;
}
