# The best features that span five dimensions.
name: spanning-features
constraint: {type: linear}
arms: [
    {id: f1, vector: [0, 0, 1, 1, 1]}, {id: f2, vector: [1, 1, 1, 0, 0]}, {id: f3, vector: [0, 1, 1, 0, 1]},
    {id: f4, vector: [0, 1, 1, 1, 0]}, {id: f5, vector: [1, 0, 1, 1, 0]}, {id: f6, vector: [1, 0, 0, 1, 0]},
    {id: f7, vector: [0, 1, 1, 0, 0]}, {id: f8, vector: [0, 0, 0, 0, 1]}, {id: f9, vector: [0, 1, 0, 0, 0]},
    {id: f10, vector: [1, 1, 0, 1, 0]}, {id: f11, vector: [1, 0, 0, 0, 1]}, {id: f12, vector: [0, 1, 0, 0, 1]},
    {id: f13, vector: [1, 1, 0, 0, 0]}, {id: f14, vector: [1, 0, 1, 0, 1]}]
simulation:
  means: {
    f1: 0.65, f2: 0.25, f3: 0.5, f4: 0.55, f5: 0.8, f6: 0.6, f7: 0.2, f8: 0.3, f9: 0.7, f10: 0.15, f11: 0.45,
    f12: 0.35, f13: 0.4, f14: 0.75}
