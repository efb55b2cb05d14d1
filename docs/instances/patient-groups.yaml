# The best of three treatments in each of four groups.
name: patient-groups
constraint: {type: partition, capacity: 1}
arms: [
    {id: g1/a, group: g1}, {id: g1/b, group: g1}, {id: g1/c, group: g1}, {id: g2/a, group: g2},
    {id: g2/b, group: g2}, {id: g2/c, group: g2}, {id: g3/a, group: g3}, {id: g3/b, group: g3},
    {id: g3/c, group: g3}, {id: g4/a, group: g4}, {id: g4/b, group: g4}, {id: g4/c, group: g4}]
simulation:
  means: {
    g1/a: 0.35, g1/b: 0.5, g1/c: 0.62, g2/a: 0.55, g2/b: 0.4, g2/c: 0.3, g3/a: 0.2, g3/b: 0.28, g3/c: 0.42,
    g4/a: 0.7, g4/b: 0.82, g4/c: 0.6}
