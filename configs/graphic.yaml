# Connect five data centres by the links with the least delay: a minimum spanning tree, from noisy pings.
name: backbone-links
epsilon: 1   # In the reward's own units: one millisecond.

# The range is fixed beforehand. Report a ping that times out as 100.
reward: {kind: bounded, min: 0, max: 100, direction: minimize}

constraint: {type: graphic}   # The chosen edges form no cycle.

arms:
  - {id: ams-fra, edge: [amsterdam, frankfurt]}
  - {id: ams-lon, edge: [amsterdam, london]}
  - {id: ams-par, edge: [amsterdam, paris]}
  - {id: fra-lon, edge: [frankfurt, london]}
  - {id: fra-par, edge: [frankfurt, paris]}
  - {id: lon-par, edge: [london, paris]}
  - {id: fra-mad, edge: [frankfurt, madrid]}
  - {id: lon-mad, edge: [london, madrid]}
  - {id: par-mad, edge: [paris, madrid]}

simulation:
  sd: 4   # Pings follow a Beta distribution with this standard deviation.
  means:
    ams-fra: 8
    ams-lon: 9
    ams-par: 14
    fra-lon: 16
    fra-par: 13
    lon-par: 10
    fra-mad: 31
    lon-mad: 26
    par-mad: 21
