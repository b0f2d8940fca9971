// The steady state of a gene {silent, births}: two N x N rate matrices, with decay rate 1.
// This is the subtraction-free recursion of the chapter "Computing the steady state".
"use strict";

(window.mrnakinExplorer ??= {}).solver = (() => {
  const sum = (values) => values.reduce((total, value) => total + value, 0);
  const filled = (length, entry) => Array.from({ length }, (_, i) => entry(i));

  // Matrices are flat arrays, row after row, and are reused: this runs at every notch of a slider.

  // Eliminate states N-1, ..., 0 in place from the M-matrix with off-diagonal -w and row sums
  // `excess`. Each pivot is rebuilt as a sum (Grassmann, Taksar and Heyman), on the diagonal.
  function eliminate(w, size, excess) {
    for (let k = 0; k < size; k++) w[k * size + k] = excess;
    for (let k = size - 1; k >= 0; k--) {
      const row = k * size;
      const leak = w[row + k];
      for (let j = 0; j < k; j++) w[row + k] += w[row + j];
      for (let i = 0; i < k; i++) {
        if (w[i * size + k] === 0) continue;
        const share = (w[i * size + k] /= w[row + k]);
        for (let j = 0; j < k; j++) w[i * size + j] += share * (j === i ? leak : w[row + j]);
      }
    }
  }

  function substitute(x, start, w, size) {
    for (let k = 1; k < size; k++) {
      for (let i = 0; i < k; i++) x[start + k] += x[start + i] * w[i * size + k];
    }
  }

  // Multiply the row of `x` that begins at `start` by the inverse of the eliminated matrix.
  function solve(x, start, w, size) {
    for (let k = size - 1; k >= 0; k--) {
      x[start + k] /= w[k * size + k];
      for (let j = 0; j < k; j++) x[start + j] += x[start + k] * w[k * size + j];
    }
    substitute(x, start, w, size);
  }

  // The ratios P[n + 1] / P[n], for n below the cutoff.
  function levelRatios(gene, cutoff) {
    const size = gene.births.length;
    const silent = Float64Array.from(gene.silent.flat());
    const births = Float64Array.from(gene.births.flat());
    const active = filled(size, (i) => i).filter((i) => sum(gene.births[i]) > 0);
    // Row a of R[n] belongs to state active[a]; the other states' rows are zero.
    const steps = new Float64Array(cutoff * active.length * size);
    const rowOf = (n, a) => (n * active.length + a) * size;

    const w = silent.map((rate, entry) => rate + births[entry]);
    for (let n = cutoff; n >= 1; n--) {
      eliminate(w, size, n);
      for (let a = 0; a < active.length; a++) {
        for (let j = 0; j < size; j++) steps[rowOf(n - 1, a) + j] = births[active[a] * size + j];
        solve(steps, rowOf(n - 1, a), w, size);
      }
      w.set(silent);
      for (let a = 0; a < active.length; a++) {
        for (let j = 0; j < size; j++) w[active[a] * size + j] += n * steps[rowOf(n - 1, a) + j];
      }
    }

    // Level 0 is the stationary vector of what is left.
    const level = new Float64Array(size);
    level[0] = 1;
    eliminate(w, size, 0);
    substitute(level, 0, w, size);
    return filled(cutoff, (n) => {
      const total = sum(level);
      const shares = active.map((i) => level[i] / total);
      level.fill(0);
      shares.forEach((share, a) => {
        for (let j = 0; j < size; j++) level[j] += share * steps[rowOf(n, a) + j];
      });
      return sum(level);
    });
  }

  // Probabilities from the ratios P[n + 1] / P[n], working outwards from the largest of them,
  // so that a probability underflows only if it is itself too small for a float.
  function fromRatios(ratios) {
    let [mode, level, highest] = [0, 0, 0];
    ratios.forEach((ratio, n) => {
      level += Math.log(ratio);
      if (level > highest) [mode, highest] = [n + 1, level];
    });
    const weights = filled(ratios.length + 1, () => 1);
    for (let n = mode; n < ratios.length; n++) weights[n + 1] = weights[n] * ratios[n];
    for (let n = mode - 1; n >= 0; n--) weights[n] = weights[n + 1] / ratios[n];
    const total = sum(weights);
    const pmf = weights.map((weight) => weight / total);
    const tail = pmf.map(() => 0);
    for (let n = pmf.length - 2; n >= 0; n--) tail[n] = tail[n + 1] + pmf[n + 1];
    return { pmf, tail };
  }

  // The law, the Poisson laws on either side of it, and its first two moments.
  function steadyState(gene) {
    const rates = gene.births.map(sum);
    const [lowest, highest] = [Math.min(...rates), Math.max(...rates)];
    // Poisson(highest) bounds the tail, and leaves less than 1e-40 beyond this count.
    const cutoff = Math.ceil(highest + 14 * Math.sqrt(highest) + 40);
    const poisson = (mean) => ({ mean, ...fromRatios(filled(cutoff, (n) => mean / (n + 1))) });
    const law = fromRatios(levelRatios(gene, cutoff));
    const mean = sum(law.pmf.map((p, n) => p * n));
    const variance = sum(law.pmf.map((p, n) => p * (n - mean) ** 2));
    return {
      law: { ...law, mean, fano: variance / mean },
      lower: poisson(lowest),
      upper: poisson(highest),
    };
  }

  return { steadyState };
})();
