const MAX_DR = 5; // data rates 0 to 5 are SF12 to SF7 at 125 kHz
const ACTIVATIONS = { relu: (x) => Math.max(x, 0), tanh: Math.tanh };
const requiredSnr = (dr) => -20 + 2.5 * dr;
const clamp = (x, low, high) => Math.min(Math.max(x, low), high);
const sum = (xs) => xs.reduce((a, b) => a + b, 0);
const mean = (xs) => sum(xs) / xs.length;
const argmax = (xs) => xs.indexOf(Math.max(...xs));

export function id() {
  return `noma-gym-${MODEL.name}`;
}

export function name() {
  return `noma-gym: ${MODEL.name}`;
}

export function handle(req) {
  if (req.regionCommonName !== MODEL.region) {
    throw new Error(`trained for ${MODEL.region}, not for ${req.regionCommonName}`);
  }
  const present = { dr: req.dr, txPowerIndex: req.txPowerIndex, nbTrans: req.nbTrans };
  const frames = recentFrames(req);
  const maxDr = Math.min(req.maxDr ?? MAX_DR, MAX_DR); // early v4 servers give no maxDr
  const minDr = Math.max(req.minDr, GUARDS.minDr);
  if (!req.adr || !frames.length || req.dr > MAX_DR || minDr > maxDr) return present;
  const wanted = command(forward(observe(req, frames))) ?? present;
  let dr = clamp(wanted.dr, minDr, maxDr);
  let txPowerIndex = Math.min(wanted.txPowerIndex, req.maxTxPowerIndex);
  const nbTrans = Math.min(wanted.nbTrans, GUARDS.maxNbTrans);
  // Overrule the agent where it is not safe: first with more power, then with a slower data rate.
  while (!isSafe(dr, txPowerIndex, req, frames)) {
    if (txPowerIndex > 0) txPowerIndex--;
    else dr--;
  }
  return dr < minDr ? { ...present, nbTrans } : { dr, txPowerIndex, nbTrans };
}

// A link budget is the power less the SNR that the data rate needs. It may be lowered only if the
// weakest frame of the history would still have arrived, with a margin.
function isSafe(dr, txPowerIndex, req, frames) {
  const powerCutDb = 2 * (txPowerIndex - req.txPowerIndex);
  const isLower = powerCutDb + requiredSnr(dr) - requiredSnr(req.dr) > 0;
  const weakestSnr = Math.min(...frames.map((x) => x.snr));
  return !isLower || weakestSnr - powerCutDb >= requiredSnr(dr) + GUARDS.marginDb;
}

// The last 20 frames since the power changed. A counter that does not rise was reset.
function recentFrames(req) {
  const all = req.uplinkHistory ?? [];
  const first = all.map((x) => x.txPowerIndex === req.txPowerIndex).lastIndexOf(false) + 1;
  return all.slice(first).slice(-20).map((x, i, kept) => ({
    snr: Math.min(x.maxSnr, 10),
    gap: i ? Math.max(x.fCnt - kept[i - 1].fCnt - 1, 0) : 0,
    gateways: x.gatewayCount,
  }));
}

function observe(req, frames) {
  const n = frames.length, snrs = frames.map((x) => x.snr), snr = mean(snrs);
  const sf = 12 - req.dr, threshold = requiredSnr(req.dr), missing = sum(frames.map((x) => x.gap));
  const entries = {
    sf: (sf - 9.5) / 2.5,
    power: 1 - req.txPowerIndex / 3.5,
    nb_trans: clamp(req.nbTrans, 1, 3) - 2,
    heard: 1,
    entries: n / 10 - 1,
    few_entries: 2 / (1 + n),
    full_power_snr: (snr + 2 * req.txPowerIndex) / 10,
    margin: (snr - threshold) / 5 - 2,
    recent: (mean(snrs.slice(-5)) - snr) / 2,
    last: (snrs[n - 1] - snr) / 4,
    spread: Math.sqrt(mean(snrs.map((x) => (x - snr) ** 2))) / 2 - 1,
    least: (Math.min(...snrs) - snr) / 4 + 1,
    best: (Math.max(...snrs) - snr) / 4 - 1,
    lost: (5 * missing) / (missing + n),
    last_gap: Math.log1p(frames[n - 1].gap),
    gateways: Math.log(Math.max(mean(frames.map((x) => x.gateways)), 1)),
  };
  const values = MODEL.inputs.map((key) => entries[key]);
  for (let age = 0; MODEL.rawHistory && age < 20; age++) {
    const x = frames[n - 1 - age] ?? { snr: 0, gap: 0, gateways: 0 };
    values.push(x.snr / 10, Math.log1p(x.gap), x.gateways / 2);
  }
  return values.map((x) => clamp(x, -5, 5));
}

// A layer holds, for each output, its bias and then its weights.
function forward(observation) {
  return MODEL.layers.reduce((input, weights, depth) => {
    const output = [], n = input.length, activation = ACTIVATIONS[MODEL.activations[depth]];
    for (let k = 0; k < weights.length; ) {
      let total = weights[k++];
      for (let i = 0; i < n; i++) total += weights[k++] * input[i];
      output.push(activation ? activation(total) : total);
    }
    return output;
  }, observation);
}

// The scores are of no command and then all 6 x 8 x 3; or of 6 SFs, 8 powers, 3 repeats, no, yes.
function command(scores) {
  const k = argmax(scores) - 1;
  const [sfIndex, power, repeats, sends] = MODEL.isJoint
    ? [Math.floor(k / 24), Math.floor(k / 3) % 8, k % 3, k >= 0]
    : [[0, 6], [6, 14], [14, 17], [17, 19]].map((ends) => argmax(scores.slice(...ends)));
  const txPowerIndex = Math.min(power, MODEL.maxPowerIndex);
  return sends ? { dr: MAX_DR - sfIndex, txPowerIndex, nbTrans: repeats + 1 } : null;
}

// Each float32 is five digits in base 85: the characters from # on, less the backslash.
function decode(text) {
  const words = new Uint32Array(text.length / 5);
  for (let i = 0, k = 0; i < words.length; i++) {
    let word = 0;
    for (const end = k + 5; k < end; k++) {
      const code = text.charCodeAt(k);
      word = 85 * word + code - (code > 92 ? 36 : 35);
    }
    words[i] = word;
  }
  return new Float32Array(words.buffer);
}
