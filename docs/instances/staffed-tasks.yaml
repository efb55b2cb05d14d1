# The most valuable tasks that seven workers can cover.
name: staffed-tasks
constraint: {type: transversal}
arms: [
    {id: t1, workers: [w2, w6]}, {id: t2, workers: [w4, w6]}, {id: t3, workers: [w2, w7]},
    {id: t4, workers: [w1, w6]}, {id: t5, workers: [w1, w3]}, {id: t6, workers: [w6, w7]},
    {id: t7, workers: [w2, w7]}, {id: t8, workers: [w1, w7]}, {id: t9, workers: [w4, w6]},
    {id: t10, workers: [w2, w3]}, {id: t11, workers: [w3, w6]}, {id: t12, workers: [w1, w3]},
    {id: t13, workers: [w5, w6]}, {id: t14, workers: [w2, w7]}, {id: t15, workers: [w1, w5]},
    {id: t16, workers: [w5, w7]}, {id: t17, workers: [w6, w7]}, {id: t18, workers: [w2, w7]},
    {id: t19, workers: [w1, w3]}, {id: t20, workers: [w5, w7]}]
simulation:
  means: {
    t1: 0.41, t2: 0.77, t3: 0.26, t4: 0.32, t5: 0.56, t6: 0.2, t7: 0.44, t8: 0.71, t9: 0.5, t10: 0.47, t11: 0.53,
    t12: 0.62, t13: 0.59, t14: 0.68, t15: 0.65, t16: 0.23, t17: 0.38, t18: 0.35, t19: 0.29, t20: 0.74}
