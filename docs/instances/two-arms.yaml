# A plain A/B test.
name: two-arms
constraint: {type: uniform, k: 1}
arms: [
    {id: a}, {id: b}]
simulation:
  means: {
    a: 0.1, b: 0.12}
