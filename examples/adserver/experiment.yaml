# The experiment that the example ad servers feed. Its waits are seconds, where real ones would be hours.
name: example-ads
epsilon: 0.01
delta: 0.001
sampling: split
per_unit: true
attribution: {window: 1s, grace: 1s}
rounds: {refresh: 1s}
constraint: {type: partition, capacity: 1}
arms:
  - {id: banner/boots, group: banner}
  - {id: banner/scarves, group: banner}
  - {id: feed/video, group: feed}
  - {id: feed/carousel, group: feed}
  - {id: feed/photo, group: feed}
