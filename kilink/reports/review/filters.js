// Which results are shown. A limit that cannot be read lets nothing through, and nor does a missing value.

const filters = (() => {
  const form = byId("filters");
  const LIMITS = {
    chance: [1, "Chance needs a number from 0 to 1, such as 0.001 or 1e-3."],
    nights: [Infinity, "Nights needs a number, such as 4."],
    arc: [Infinity, "Arc needs a number of days, such as 7.5 or 1000."],
  };
  const textOf = (row) => (row.text ??= `${row.id} ${row.names.join(" ")} ${row.stations}`.toLowerCase());
  const TESTS = {
    search: (row, words) => words.every((word) => textOf(row).includes(word)),
    class: (row, name) => row.class === name,
    chance: (row, most) => row.chance != null && row.chance <= most,
    rules: (row, state) => (reasonsOf(row, false).length ? "missed" : "met") === state,
    rival: (row, state) => (row.rival ? "yes" : "no") === state,
    nights: (row, least) => row.nights >= least,
    arc: (row, least) => row.arc_days >= least,
    mark: (row, mark) => (row.mark || "none") === mark,
  };

  // With a decimal point or comma. 1,000 could be either of two numbers, so it is none.
  function numberIn(text) {
    const isPlain = /^(\d+[.,]?\d*|[.,]\d+)(e[-+]?\d+)?$/i.test(text) && !/^[1-9]\d{0,2},\d{3}$/.test(text);
    return isPlain ? Number(text.replace(",", ".")) : NaN;
  }

  function valueOf({ name, value }) {
    if (name === "search") return value.toLowerCase().split(/\s+/);
    return name in LIMITS ? numberIn(value.trim()) : value;
  }

  // The rows that pass, how many filters are set, and what is wrong with them.
  function apply(rows) {
    const set = [...form.elements].filter((control) => control.value.trim());
    const wrong = set.filter((control) => control.name in LIMITS && !(valueOf(control) <= LIMITS[control.name][0]));
    for (const control of form.elements) {
      control.classList.toggle("set", set.includes(control));
      control.setCustomValidity(wrong.includes(control) ? LIMITS[control.name][1] : "");
    }
    const tests = set.map((control) => [TESTS[control.name], valueOf(control)]);
    const passed = wrong.length ? [] : rows.filter((row) => tests.every(([test, value]) => test(row, value)));
    return { passed, count: set.length, trouble: wrong[0]?.validationMessage };
  }

  const values = () => Object.fromEntries(new FormData(form));

  function fill(wanted = {}) {
    for (const control of form.elements) control.value = wanted[control.name] ?? "";
  }

  return { apply, values, fill };
})();
