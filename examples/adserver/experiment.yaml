# The experiment that the example ad server feeds. Its waits are seconds, where real ones would be hours.
name: example-ads
epsilon: 0.01
delta: 0.001
attribution: {window: 1s, grace: 1s}
rounds: {min_size: 1500, growth: 0.2, in_flight: 3}
constraint: {type: partition, capacity: 1}
arms:
  - {id: banner/boots, group: banner}
  - {id: banner/scarves, group: banner}
  - {id: feed/video, group: feed}
  - {id: feed/carousel, group: feed}
  - {id: feed/photo, group: feed}
