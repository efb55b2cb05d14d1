# One winner among eight evenly spaced rates.
name: best-of-eight
constraint: {type: uniform, k: 1}
arms: [
    {id: v1}, {id: v2}, {id: v3}, {id: v4}, {id: v5}, {id: v6}, {id: v7}, {id: v8}]
simulation:
  means: {
    v1: 0.23, v2: 0.26, v3: 0.32, v4: 0.38, v5: 0.29, v6: 0.41, v7: 0.35, v8: 0.2}
