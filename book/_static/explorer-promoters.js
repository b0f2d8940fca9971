// The promoters on offer, mirroring mrnakin.catalog, and how a link records their settings.
"use strict";

(window.mrnakinExplorer ??= {}).promoters = (() => {
  const switching = (label, start) => ({ label, start, min: 0.001, max: 1000 });
  const transcription = (label, start) => ({ label, start, min: 0.01, max: 1000 });
  const states = (start) => ({ label: "Number of steps", start, min: 2, max: 20, whole: true });

  // A gene from its silent and its transcribing jumps, each given as [from, to, rate].
  function gene(size, silent, births) {
    const matrix = (jumps) => {
      const rates = Array.from({ length: size }, () => Array(size).fill(0));
      for (const [from, to, rate] of jumps) rates[from][to] = rate;
      return rates;
    };
    return { silent: matrix(silent), births: matrix(births) };
  }

  const ring = (rates) => rates.map((rate, i) => [i, (i + 1) % rates.length, rate]);
  const keywords = (values) =>
    Object.entries(values)
      .map(([name, value]) => `${name}=${value}`)
      .join(", ");

  const catalog = {
    constitutive: {
      title: "Constitutive: always on",
      parameters: { rate: transcription("Transcription", 10) },
      build: (v) => gene(1, [], [[0, 0, v.rate]]),
    },
    telegraph: {
      title: "Telegraph: off and on",
      parameters: {
        k_on: switching("Switching on", 0.5),
        k_off: switching("Switching off", 2),
        rate: transcription("Transcription when on", 30),
      },
      build: (v) => gene(2, ring([v.k_on, v.k_off]), [[1, 1, v.rate]]),
    },
    leaky_telegraph: {
      title: "Leaky telegraph: low and high",
      parameters: {
        k_on: switching("Switching on", 0.3),
        k_off: switching("Switching off", 0.3),
        rate: transcription("Transcription when on", 40),
        leak: transcription("Transcription when off", 5),
      },
      build: (v) =>
        gene(2, ring([v.k_on, v.k_off]), [
          [0, 0, v.leak],
          [1, 1, v.rate],
        ]),
    },
    refractory: {
      title: "Refractory: rests after each burst",
      parameters: {
        k_ready: switching("Recovery", 1),
        k_on: switching("Switching on", 1),
        k_off: switching("Switching off", 2),
        rate: transcription("Transcription when on", 30),
      },
      build: (v) => gene(3, ring([v.k_ready, v.k_on, v.k_off]), [[2, 2, v.rate]]),
    },
    cycle: {
      title: "Cycle: one active state in a ring",
      parameters: {
        states: states(5),
        step: switching("Rate of each step", 2),
        rate: transcription("Transcription when on", 50),
      },
      build: (v) =>
        gene(v.states, ring(Array(v.states).fill(v.step)), [[v.states - 1, v.states - 1, v.rate]]),
      pythonArguments: (v) => `steps=[${v.step}] * ${v.states}, rate=${v.rate}`,
    },
    clock: {
      title: "Clock: one mRNA per turn of a ring",
      parameters: { states: states(5), step: transcription("Rate of each step", 50) },
      build(v) {
        const jumps = ring(Array(v.states).fill(v.step));
        return gene(v.states, jumps.slice(0, -1), jumps.slice(-1));
      },
      pythonArguments: (v) => `steps=[${v.step}] * ${v.states}`,
    },
  };
  const FIRST_SHOWN = "leaky_telegraph";
  const CHOICES = { view: ["pmf", "tail"], scale: ["linear", "log"] };

  const startingValues = (promoter) =>
    Object.fromEntries(
      Object.entries(catalog[promoter].parameters).map(([name, { start }]) => [name, start]),
    );

  const python = ({ promoter, values }) =>
    `model = mk.catalog.${promoter}(${(catalog[promoter].pythonArguments ?? keywords)(values)})`;

  const allowed = ({ min, max, whole }) => `a ${whole ? "whole " : ""}number from ${min} to ${max}`;

  // The number that `text` spells, or null if the parameter cannot take it.
  function parse(text, { min, max, whole }) {
    const value = Number(text);
    return value >= min && value <= max && (!whole || Number.isInteger(value)) ? value : null;
  }

  const toQuery = ({ promoter, values, view, scale }) =>
    `?${new URLSearchParams({ promoter, ...values, view, scale })}`;

  // Settings from a link, and a sentence for each part of it that could not be used.
  function fromQuery(query) {
    const given = new URLSearchParams(query);
    const problems = [];
    const quoted = (name) => `“${given.get(name).slice(0, 30)}”`;
    const choose = (name, options, fallback) => {
      if (options.includes(given.get(name))) return given.get(name);
      if (given.has(name)) {
        problems.push(`${name} is ${quoted(name)}, not one of ${options.join(", ")}.`);
      }
      return fallback;
    };
    const named = choose("promoter", Object.keys(catalog), null);
    const promoter = named ?? FIRST_SHOWN;
    const values = startingValues(promoter);
    const hasRates = Object.values(catalog).some(({ parameters }) =>
      Object.keys(parameters).some((name) => given.has(name)),
    );
    if (hasRates && !given.has("promoter")) problems.push("it gives rates but no promoter.");
    if (hasRates && named) {
      for (const [name, parameter] of Object.entries(catalog[promoter].parameters)) {
        const value = given.has(name) ? parse(given.get(name), parameter) : null;
        if (value !== null) values[name] = value;
        else if (!given.has(name)) problems.push(`${name} is missing.`);
        else problems.push(`${name} is ${quoted(name)}, not ${allowed(parameter)}.`);
      }
    }
    const settings = { promoter, values };
    for (const [name, options] of Object.entries(CHOICES)) {
      settings[name] = choose(name, options, options[0]);
    }
    return { settings, problems };
  }

  return { catalog, startingValues, python, allowed, parse, toQuery, fromQuery };
})();
