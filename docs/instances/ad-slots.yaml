# Two of twelve ads in each of three slots, at click rates of 0.5% to 3%.
name: ad-slots
epsilon: 0.001
constraint: {type: partition, capacity: 2}
arms: [
    {id: s1/1, group: s1}, {id: s1/2, group: s1}, {id: s1/3, group: s1}, {id: s1/4, group: s1},
    {id: s1/5, group: s1}, {id: s1/6, group: s1}, {id: s1/7, group: s1}, {id: s1/8, group: s1},
    {id: s1/9, group: s1}, {id: s1/10, group: s1}, {id: s1/11, group: s1}, {id: s1/12, group: s1},
    {id: s2/1, group: s2}, {id: s2/2, group: s2}, {id: s2/3, group: s2}, {id: s2/4, group: s2},
    {id: s2/5, group: s2}, {id: s2/6, group: s2}, {id: s2/7, group: s2}, {id: s2/8, group: s2},
    {id: s2/9, group: s2}, {id: s2/10, group: s2}, {id: s2/11, group: s2}, {id: s2/12, group: s2},
    {id: s3/1, group: s3}, {id: s3/2, group: s3}, {id: s3/3, group: s3}, {id: s3/4, group: s3},
    {id: s3/5, group: s3}, {id: s3/6, group: s3}, {id: s3/7, group: s3}, {id: s3/8, group: s3},
    {id: s3/9, group: s3}, {id: s3/10, group: s3}, {id: s3/11, group: s3}, {id: s3/12, group: s3}]
simulation:
  means: {
    s1/1: 0.0083, s1/2: 0.0064, s1/3: 0.0099, s1/4: 0.0211, s1/5: 0.0176, s1/6: 0.0242, s1/7: 0.0204, s1/8: 0.0087,
    s1/9: 0.0178, s1/10: 0.0055, s1/11: 0.0206, s1/12: 0.0148, s2/1: 0.0118, s2/2: 0.0217, s2/3: 0.0068,
    s2/4: 0.0157, s2/5: 0.0217, s2/6: 0.0152, s2/7: 0.0181, s2/8: 0.0087, s2/9: 0.0223, s2/10: 0.0194,
    s2/11: 0.0233, s2/12: 0.005, s3/1: 0.0299, s3/2: 0.0127, s3/3: 0.0229, s3/4: 0.0068, s3/5: 0.0105, s3/6: 0.025,
    s3/7: 0.025, s3/8: 0.0208, s3/9: 0.02, s3/10: 0.0252, s3/11: 0.0124, s3/12: 0.0076}
