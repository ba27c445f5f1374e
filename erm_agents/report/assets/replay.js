// Two policies' first day, drawn from positions recorded every few minutes.
const [EAST, NORTH, GOAL_EAST, GOAL_NORTH, STATUS, PRIORITY] = [0, 1, 2, 3, 4, 5];
const SHARPNESS = 2;  // canvas pixels to a drawn pixel
const DIVERSION = { colour: "#e07b00", shown_s: 600 };
const OUTLINES = {
  diamond: [[1.25, 0], [0, 1.25], [-1.25, 0], [0, -1.25]],
  arrow: [[1.5, 0], [-1, 1.1], [-0.45, 0], [-1, -1.1]],
};

async function unpacked(film) {
  const bytes = Uint8Array.from(atob(film.packed), (letter) => letter.charCodeAt(0));
  const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip"));
  return { ...film, values: new Int32Array(await new Response(stream).arrayBuffer()) };
}

function drawResponder(pen, kind, x, y, heading) {
  pen.save();
  pen.translate(x, y);
  if (kind.shape === "arrow") pen.rotate(heading);
  pen.beginPath();
  if (kind.shape === "disc") pen.arc(0, 0, 5, 0, 2 * Math.PI);
  else for (const [along, across] of OUTLINES[kind.shape]) pen.lineTo(5.5 * along, 5.5 * across);
  pen.closePath();
  Object.assign(pen, { fillStyle: kind.colour, strokeStyle: "white", lineWidth: 1 });
  pen.fill();
  pen.stroke();
  pen.restore();
}

function drawDepot(pen, x, y) {
  Object.assign(pen, { strokeStyle: "#4b5568", lineWidth: 1 });
  pen.strokeRect(x - 5.5, y - 5.5, 11, 11);
}

function drawHospital(pen, x, y) {
  pen.fillStyle = "#1d2433";
  pen.fillRect(x - 4, y - 1.2, 8, 2.4);
  pen.fillRect(x - 1.2, y - 4, 2.4, 8);
}

function drawCall(pen, x, y, rank) {
  Object.assign(pen, { strokeStyle: priorityColour(rank), lineWidth: 2 });
  pen.beginPath();
  pen.arc(x, y, 8, 0, 2 * Math.PI);
  pen.stroke();
}

// From a responder back to the call that it left.
function drawDiversion(pen, from, to) {
  pen.save();
  Object.assign(pen, { strokeStyle: DIVERSION.colour, lineWidth: 2.5 });
  pen.setLineDash([4, 3]);
  pen.beginPath();
  pen.moveTo(...from);
  pen.lineTo(...to);
  pen.stroke();
  pen.restore();
}

function drawDemand(pen, x, y, size, share) {
  const depth = Math.sqrt(share);
  pen.fillStyle = `rgb(${238 + 6 * depth}, ${238 - 66 * depth}, ${232 - 132 * depth})`;
  pen.fillRect(x - size / 2, y - size / 2, size + 0.5, size + 0.5);
}

function sharpPen(canvas, width, height) {
  Object.assign(canvas, { width: SHARPNESS * width, height: SHARPNESS * height });
  const pen = canvas.getContext("2d");
  pen.scale(SHARPNESS, SHARPNESS);
  return pen;
}

class Replay {
  constructor(format) {
    this.format = format;
    this.sides = [];
    this.time_s = 8 * 3600;  // the night is quiet
    this.animation = null;
    byId("play").onclick = () => (this.animation === null ? this.play() : this.pause());
    byId("slider").oninput = () => this.seek(Number(byId("slider").value));
  }

  drawLegend(priorities) {
    const kinds = this.format.kinds.filter((kind) => priorities.length || !kind.service);
    const waiting = priorities.length > 1 ? priorities.map(({ name }) => `Caller waiting, priority ${name}`) : ["Caller waiting"];
    const diversion = ["Just diverted from this call", (pen, x, y) => drawDiversion(pen, [x - 9, y], [x + 9, y])];
    const symbols = [
      ...kinds.map((kind) => [kind.name, (pen, x, y) => drawResponder(pen, kind, x, y, 0)]),
      ...waiting.map((name, rank) => [name, (pen, x, y) => drawCall(pen, x, y, rank)]),
      ...(priorities.length > 1 ? [diversion] : []),
      ["Depot", drawDepot],
      ["Hospital", drawHospital],
      ["High demand", (pen, x, y) => drawDemand(pen, x, y, 14, 1)],
    ];
    byId("replay-legend").replaceChildren();
    for (const [name, draw] of symbols) {
      const canvas = html("canvas", {});
      draw(sharpPen(canvas, 20, 20), 10, 10);
      byId("replay-legend").append(html("span", {}, canvas, name));
    }
  }

  async show(view, cases) {
    const { shown, city, first, second } = (this.view = view);
    const films = [first, second].map((policy) => shown.replay?.films.find((film) => film.policy === policy.name));
    byId("replay").hidden = !films.every(Boolean);
    if (byId("replay").hidden) {
      const other = cases.find((each) => each.city === shown.city && each.replay && each !== shown);
      byId("replay-note").textContent = other ? `This city's replay is under the case “${other.name}”.` : "No replay was recorded for this pair.";
      this.pause();
      return;
    }
    const { priorities } = films.find((film) => film.priorities.length) ?? films[0];
    const colours = priorities.length > 1 ? " A responder sent to a call, or on scene, has the colour of that call's priority." : "";
    const letters = films[0].letters_mean && ` Letters tell the kinds apart: ${films[0].letters_mean}.`;
    byId("replay-note").textContent = `This is the first day of chain ${shown.replay.chain}. One day is too short to rank policies by.${colours}${letters}`;
    this.drawLegend(priorities);
    const ready = await Promise.all(films.map(unpacked));
    if (this.view !== view) return;  // the choice changed meanwhile
    const frame = cityFrame(city, 540, 520);
    const backdrop = html("canvas", {});
    const pen = sharpPen(backdrop, frame.width, frame.height);
    // Backwards, so that a square is drawn over the waypoints and sites that share it.
    for (let cell = city.demand.length; cell--; ) drawDemand(pen, ...frame.centre(cell), frame.size, city.demand[cell]);
    for (const cell of city.depots) drawDepot(pen, ...frame.centre(cell));
    for (const cell of city.hospitals) drawHospital(pen, ...frame.centre(cell));
    this.sides = [...byId("replay").querySelectorAll("figure")].map((figure, index) => ({
      film: ready[index],
      pen: sharpPen(figure.querySelector("canvas"), frame.width, frame.height),
      caption: figure.querySelector("figcaption"),
      role: ["first", "second"][index],
    }));
    Object.assign(this, { frame, backdrop, end_s: (Math.min(...ready.map((film) => film.shape[2])) - 1) * this.format.frame_s });
    byId("slider").max = this.end_s;
    this.seek(this.time_s);
  }

  play() {
    if (this.time_s >= this.end_s) this.seek(0);
    let last = null;
    const tick = (now) => {
      this.seek(this.time_s + Math.min((now - (last ?? now)) / 1000, 0.25) * Number(byId("speed").value));
      last = now;
      if (this.time_s < this.end_s) this.animation = requestAnimationFrame(tick);
      else this.pause();
    };
    this.animation = requestAnimationFrame(tick);
    byId("play").textContent = "Pause";
  }

  pause() {
    cancelAnimationFrame(this.animation);
    this.animation = null;
    byId("play").textContent = "Play";
  }

  seek(time_s) {
    this.time_s = Math.min(time_s, this.end_s);
    const clock = [this.time_s / 3600, (this.time_s / 60) % 60].map((part) => String(Math.floor(part)).padStart(2, "0"));
    byId("clock").textContent = `Monday ${clock.join(":")}`;
    byId("slider").value = this.time_s;
    for (const side of this.sides) this.draw(side);
  }

  draw({ film, pen, caption, role }) {
    const { frame, format, time_s } = this;
    pen.clearRect(0, 0, frame.width, frame.height);
    pen.drawImage(this.backdrop, 0, 0, frame.width, frame.height);
    const diversions = film.diversions.filter(([at_s]) => at_s <= time_s);
    film.call_s.forEach((call_s, call) => {
      if (call_s <= time_s && time_s < call_s + film.response_s[call]) drawCall(pen, ...frame.centre(film.call_cell[call]), film.call_priority[call]);
    });
    const [responders, fields, frames] = film.shape;
    const [before, part] = [Math.floor(time_s / format.frame_s), (time_s / format.frame_s) % 1];
    for (let responder = 0; responder < responders; responder++) {
      const value = (field, index = before) => film.values[(responder * fields + field) * frames + Math.min(index, frames - 1)];
      const between = (field) => (value(field) + part * (value(field, before + 1) - value(field))) / format.steps;
      const nearest = before + Math.round(part);
      const usual = format.kinds.find((each) => each.statuses.includes(value(STATUS, nearest)));
      const isAttending = fields > PRIORITY && usual.attends;
      const kind = isAttending ? { ...usual, colour: priorityColour(value(PRIORITY, nearest)) } : usual;
      const [x, y] = frame.at(between(EAST), between(NORTH));
      const [toX, toY] = frame.at(value(GOAL_EAST, nearest) / format.steps, value(GOAL_NORTH, nearest) / format.steps);
      Object.assign(pen, { strokeStyle: kind.colour, lineWidth: 1 });
      pen.beginPath();
      pen.moveTo(x, y);
      pen.lineTo(toX, toY);
      pen.stroke();
      for (const [at_s, who, call] of diversions) {
        if (who === responder && time_s < at_s + DIVERSION.shown_s) drawDiversion(pen, [x, y], frame.centre(film.call_cell[call]));
      }
      drawResponder(pen, kind, x, y, Math.atan2(toY - y, toX - x));
      Object.assign(pen, { fillStyle: "#fff", font: "bold 8px sans-serif", textAlign: "center", textBaseline: "middle" });
      pen.fillText(film.letters[responder] ?? "", x, y + 0.5);
    }
    const classes = film.priorities.length ? film.priorities : [{ target_s: this.view.shown.env.late_s }];
    const notes = classes.map(({ name, target_s }, rank) => {
      const answered = film.response_s.filter((response_s, call) => film.call_priority[call] === rank && film.call_s[call] + response_s <= time_s);
      const late = answered.filter((response_s) => response_s > target_s).length;
      const figures = answered.length ? `, mean response ${number(sum(answered) / answered.length)} s, ${late} late` : "";
      return `${classes.length > 1 ? `Priority ${name}: ` : ""}${counted(answered.length, "call")} reached so far${figures}`;
    });
    if (classes.length > 1) notes.push(`${counted(diversions.length, "diversion")} so far`);
    caption.replaceChildren(html("span", { class: role }, film.policy), ...notes.map((note) => html("span", { class: "note" }, note)));
  }
}
