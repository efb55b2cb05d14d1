# Fifteen groups whose losers trail by a little more than epsilon, where errors are likeliest.
name: just-over-epsilon
epsilon: 0.05
constraint: {type: partition, capacity: 1}
arms: [
    {id: g1/a, group: g1}, {id: g1/b, group: g1}, {id: g1/c, group: g1}, {id: g2/a, group: g2},
    {id: g2/b, group: g2}, {id: g2/c, group: g2}, {id: g3/a, group: g3}, {id: g3/b, group: g3},
    {id: g3/c, group: g3}, {id: g4/a, group: g4}, {id: g4/b, group: g4}, {id: g4/c, group: g4},
    {id: g5/a, group: g5}, {id: g5/b, group: g5}, {id: g5/c, group: g5}, {id: g6/a, group: g6},
    {id: g6/b, group: g6}, {id: g6/c, group: g6}, {id: g7/a, group: g7}, {id: g7/b, group: g7},
    {id: g7/c, group: g7}, {id: g8/a, group: g8}, {id: g8/b, group: g8}, {id: g8/c, group: g8},
    {id: g9/a, group: g9}, {id: g9/b, group: g9}, {id: g9/c, group: g9}, {id: g10/a, group: g10},
    {id: g10/b, group: g10}, {id: g10/c, group: g10}, {id: g11/a, group: g11}, {id: g11/b, group: g11},
    {id: g11/c, group: g11}, {id: g12/a, group: g12}, {id: g12/b, group: g12}, {id: g12/c, group: g12},
    {id: g13/a, group: g13}, {id: g13/b, group: g13}, {id: g13/c, group: g13}, {id: g14/a, group: g14},
    {id: g14/b, group: g14}, {id: g14/c, group: g14}, {id: g15/a, group: g15}, {id: g15/b, group: g15},
    {id: g15/c, group: g15}]
simulation:
  means: {
    g1/a: 0.449, g1/b: 0.5, g1/c: 0.449, g2/a: 0.5, g2/b: 0.449, g2/c: 0.449, g3/a: 0.5, g3/b: 0.449, g3/c: 0.449,
    g4/a: 0.5, g4/b: 0.449, g4/c: 0.449, g5/a: 0.5, g5/b: 0.449, g5/c: 0.449, g6/a: 0.449, g6/b: 0.5, g6/c: 0.449,
    g7/a: 0.5, g7/b: 0.449, g7/c: 0.449, g8/a: 0.449, g8/b: 0.449, g8/c: 0.5, g9/a: 0.449, g9/b: 0.5, g9/c: 0.449,
    g10/a: 0.449, g10/b: 0.5, g10/c: 0.449, g11/a: 0.449, g11/b: 0.449, g11/c: 0.5, g12/a: 0.449, g12/b: 0.449,
    g12/c: 0.5, g13/a: 0.449, g13/b: 0.5, g13/c: 0.449, g14/a: 0.5, g14/b: 0.449, g14/c: 0.449, g15/a: 0.5,
    g15/b: 0.449, g15/c: 0.449}
