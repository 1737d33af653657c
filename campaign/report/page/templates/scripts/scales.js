// An axis of a plot: its range, its ticks, and the pixel of each value.

// A number as the tables write it. It was rounded when the page was built, and only its trailing zeros are lost.
function asInTheTables(value) {
  if (!Number.isFinite(value)) return Number.isNaN(value) ? "-" : "inf";
  if (value === 0) return "0";
  if (value < 1e-4 || value >= 1e6) return value.toExponential().replace("+", "");
  const threeDigits = value.toPrecision(3);
  return Number(threeDigits) === value && value < 1000 ? threeDigits : String(value);
}

function tickText(value) {
  if (value === Infinity) return "inf";
  const plain = value === 0 || (Math.abs(value) >= 1e-3 && Math.abs(value) < 1e5);
  return plain ? String(value) : value.toExponential().replace("+", "");
}

function linearTicks(low, high, most) {
  const decade = 10 ** Math.floor(Math.log10((high - low) / most));
  const step = [1, 2, 5, 10].map((factor) => factor * decade).find((size) => (high - low) / size <= most) ?? 10 * decade;
  const ticks = [];
  for (let k = Math.ceil(low / step); k * step <= high; k++) ticks.push(Number((k * step).toPrecision(10)));
  return ticks;
}

// `low` and `high` are powers of ten. A short range gets ticks between the decades too.
function logTicks(low, high, most) {
  if (high - low < 0.8) return linearTicks(10 ** low, 10 ** high, most);
  const step = Math.ceil((high - low) / most);
  const factors = high - low < 2.5 && step === 1 ? [1, 2, 5] : [1];
  const ticks = [];
  for (let power = Math.floor(low / step) * step; power <= high; power += step) {
    ticks.push(...factors.map((factor) => Number(`${factor}e${power}`)));
  }
  return ticks.filter((tick) => Math.log10(tick) >= low && Math.log10(tick) <= high);
}

// The range that holds these values, with a margin. The range of a logarithmic axis is in powers of ten.
function rangeOf(values, log, margin) {
  let [low, high] = [Infinity, -Infinity];
  for (const value of values) {
    const place = log ? Math.log10(value) : value;
    if (Number.isFinite(place)) [low, high] = [Math.min(low, place), Math.max(high, place)];
  }
  if (low > high) return [-1, 1];
  const spare = (high - low) * margin || 0.5;
  return [low - spare, high + spare];
}

// `from` and `to` are the pixels of the range's two ends.
function makeScale([low, high], log, from, to) {
  const share = (value) => ((log ? Math.log10(value) : value) - low) / (high - low);
  return {
    pixel: (value) => from + (to - from) * share(value),
    pixelWithin: (value) => from + (to - from) * Math.min(1, Math.max(0, share(value))),
    placeAt: (pixel) => low + ((high - low) * (pixel - from)) / (to - from),
    holds: (value) => share(value) >= 0 && share(value) <= 1,
    ticks: (spacing) => (log ? logTicks : linearTicks)(low, high, Math.max(2, Math.floor(Math.abs(to - from) / spacing))),
  };
}
