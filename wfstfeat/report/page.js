"use strict";

const all = (selector, within = document) => [...within.querySelectorAll(selector)];
const sum = (numbers) => numbers.reduce((a, b) => a + b, 0);
const signed = (number) => (number < 0 ? "−" : "+") + Math.abs(number).toFixed(2);
const NEGLIGIBLE = 0.005;

// A path's terms are its weighted costs, followed by their total.
function ranked(rows, weights) {
  const paths = rows.map((row) => {
    const costs = JSON.parse(row.dataset.costs).map((cost, column) => cost * weights[column]);
    const systems = all(".tag", row).map((tag) => tag.textContent);
    return { row, systems, terms: [...costs, sum(costs)], errors: Number(row.dataset.errors) };
  });
  paths.sort((a, b) => a.terms.at(-1) - b.terms.at(-1));
  const seen = new Set(); // the same words may come again, at other times
  return paths.filter(({ row }) => !seen.has(row.dataset.text) && seen.add(row.dataset.text));
}

function showCosts(path, winner) {
  all(".cost", path.row).forEach((cell, column) => {
    const gap = path.terms[column] - winner.terms[column];
    const [cost, difference] = cell.children;
    cost.textContent = path.terms[column].toFixed(2);
    difference.textContent = Math.abs(gap) < NEGLIGIBLE ? "" : signed(gap);
    const colour = gap > 0 ? "230 110 80" : "70 160 220";
    difference.style.background = `rgb(${colour} / ${Math.min(Math.abs(gap) / 10, 0.5)})`;
  });
}

function reason(path, winner, columns) {
  const gaps = columns
    .map((name, column) => [name, path.terms[column] - winner.terms[column]])
    .filter(([, gap]) => Math.abs(gap) >= NEGLIGIBLE)
    .sort((a, b) => b[1] - a[1])
    .map(([name, gap]) => `${name} ${signed(gap)}`);
  const lead = (path.terms.at(-1) - winner.terms.at(-1)).toFixed(2);
  return `The choice of “${path.systems.join("” and “")}” loses by ${lead}: ${gaps.join(", ") || "a tie"}.`;
}

// It returns the winner's errors.
function rank(section, rows, weights, columns, count) {
  const paths = ranked(rows, weights);
  const [winner] = paths;
  const fewest = Math.min(...paths.map((path) => path.errors));
  const nearest = paths.find((path) => path.errors === fewest);
  paths.forEach((path, place) => {
    path.row.querySelector(".rank").textContent = place + 1;
    path.row.classList.toggle("winner", path === winner);
    showCosts(path, winner);
  });
  const shown = paths.filter((path, place) => place < count || path.systems.length || path === nearest);
  section.querySelector(".paths tbody").replaceChildren(...shown.map((path) => path.row));
  const losers = paths.slice(1).filter((path) => path.systems.length);
  section.querySelector(".why").textContent = losers.map((path) => reason(path, winner, columns)).join("\n");
  return winner.errors;
}

function connectSliders(form) {
  const fields = all("fieldset", form);
  const columns = fields.map((field) => field.dataset.column);
  const lists = all(".paths").map((table) => [table.closest("section"), all("tbody tr", table)]);

  function update() {
    const weights = fields.map((field) => Number(field.querySelector("[type=number]").value));
    const errors = lists.map((list) => rank(...list, weights, columns, Number(form.dataset.paths)));
    form.querySelector("#errors").value = `${sum(errors)} wrong in these utterances`;
    const pairs = columns.map((name, column) => `${name}=${Number(weights[column].toPrecision(6))}`);
    form.querySelector("#option").textContent = `--weights ${pairs.join(",")}`;
  }

  for (const field of fields) {
    const [number, slider] = all("input", field);
    slider.addEventListener("input", () => (number.value = Number(slider.valueAsNumber.toPrecision(3))));
    number.addEventListener("input", () => (slider.value = number.value));
  }
  for (const button of all("button", form)) {
    button.addEventListener("click", () => {
      const weights = JSON.parse(button.dataset.weights);
      for (const field of fields) {
        for (const input of all("input", field)) input.value = weights[field.dataset.column];
      }
      update();
    });
  }
  form.addEventListener("input", update);
  form.addEventListener("submit", (event) => event.preventDefault());
  update();
}

// A click on a word or a phone plays it.
function connectAudio(audio) {
  const section = audio.closest("section");
  const cursor = section.querySelector(".cursor");
  let end = Infinity;

  function follow() {
    cursor.hidden = false;
    cursor.style.left = `calc(var(--label) + (100% - var(--label)) * ${audio.currentTime / audio.duration})`;
    if (audio.currentTime >= end) audio.pause();
    if (!audio.paused) requestAnimationFrame(follow);
  }

  audio.addEventListener("play", follow);
  audio.addEventListener("pause", () => (end = Infinity));
  for (const span of all("[data-start]", section)) {
    span.addEventListener("click", () => {
      audio.currentTime = Number(span.dataset.start);
      end = Number(span.dataset.end);
      audio.play();
    });
  }
}

all("#weights").forEach(connectSliders);
all("audio").forEach(connectAudio);
