# The fastest spanning tree of a 3 by 3 grid with diagonals. Delays are in milliseconds.
name: grid-network
reward: {kind: bounded, min: 0, max: 200, direction: minimize}
constraint: {type: graphic}
arms: [
    {id: n0-n1, edge: [n0, n1]}, {id: n1-n2, edge: [n1, n2]}, {id: n3-n4, edge: [n3, n4]},
    {id: n4-n5, edge: [n4, n5]}, {id: n6-n7, edge: [n6, n7]}, {id: n7-n8, edge: [n7, n8]},
    {id: n0-n3, edge: [n0, n3]}, {id: n1-n4, edge: [n1, n4]}, {id: n2-n5, edge: [n2, n5]},
    {id: n3-n6, edge: [n3, n6]}, {id: n4-n7, edge: [n4, n7]}, {id: n5-n8, edge: [n5, n8]},
    {id: n0-n4, edge: [n0, n4]}, {id: n2-n4, edge: [n2, n4]}, {id: n6-n4, edge: [n6, n4]},
    {id: n8-n4, edge: [n8, n4]}]
simulation:
  sd: 15
  means: {
    n0-n1: 45, n1-n2: 85, n3-n4: 65, n4-n5: 55, n6-n7: 50, n7-n8: 75, n0-n3: 40, n1-n4: 100, n2-n5: 90, n3-n6: 30,
    n4-n7: 35, n5-n8: 105, n0-n4: 80, n2-n4: 70, n6-n4: 60, n8-n4: 95}
