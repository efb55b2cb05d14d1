# 15,000 views are too few to prove which headline is best, so spend them on the best pick.
name: headlines
goal: best-effort
budget: 15000
constraint: {type: uniform, k: 1}
arms: [
    {id: h1}, {id: h2}, {id: h3}, {id: h4}, {id: h5}, {id: h6},
    {id: h7}, {id: h8}, {id: h9}, {id: h10}, {id: h11}, {id: h12}]
simulation:
  means: {
    h1: 0.021, h2: 0.034, h3: 0.012, h4: 0.028, h5: 0.038, h6: 0.017,
    h7: 0.025, h8: 0.031, h9: 0.014, h10: 0.033, h11: 0.019, h12: 0.026}
