# The experiment that the example trial system feeds. Its deadline is seconds, where a real one would be months.
name: example-trial
epsilon: 0.05
delta: 0.001
budget: 3000
rounds: {min_size: 60, growth: 0.1, in_flight: 4}
missing: {after: 3s, then: impute}
assignment:
  conceal: true
  fallback: {mild: mild/standard, severe: severe/standard}
constraint: {type: partition, capacity: 1}
arms:
  - {id: mild/standard, group: mild}
  - {id: mild/new, group: mild}
  - {id: severe/standard, group: severe}
  - {id: severe/new, group: severe}
