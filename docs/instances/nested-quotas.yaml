# Five offers, at most two from a brand and three from a pair of brands.
name: nested-quotas
constraint:
  type: laminar
  total: 5
  sets:
    - {name: a, capacity: 2, arms: [a1, a2, a3, a4, a5]}
    - {name: b, capacity: 2, arms: [b1, b2, b3, b4, b5]}
    - {name: c, capacity: 2, arms: [c1, c2, c3, c4, c5]}
    - {name: d, capacity: 2, arms: [d1, d2, d3, d4, d5]}
    - {name: ab, capacity: 3, arms: [a1, a2, a3, a4, a5, b1, b2, b3, b4, b5]}
    - {name: cd, capacity: 3, arms: [c1, c2, c3, c4, c5, d1, d2, d3, d4, d5]}
arms: [
    {id: a1}, {id: a2}, {id: a3}, {id: a4}, {id: a5}, {id: b1}, {id: b2}, {id: b3}, {id: b4}, {id: b5}, {id: c1},
    {id: c2}, {id: c3}, {id: c4}, {id: c5}, {id: d1}, {id: d2}, {id: d3}, {id: d4}, {id: d5}]
simulation:
  means: {
    a1: 0.04, a2: 0.02, a3: 0.084, a4: 0.024, a5: 0.032, b1: 0.048, b2: 0.092, b3: 0.096, b4: 0.044, b5: 0.068,
    c1: 0.056, c2: 0.028, c3: 0.036, c4: 0.072, c5: 0.06, d1: 0.088, d2: 0.064, d3: 0.052, d4: 0.076, d5: 0.08}
