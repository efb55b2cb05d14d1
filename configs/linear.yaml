# A receiver recovers three data blocks from any three linearly independent coded packets.
# Each relay sends one fixed combination of the blocks. Which three relays deliver most often?
name: coded-relays
goal: average   # The three together must be near the best, on average.
epsilon: 0.01

constraint: {type: linear}   # The chosen vectors are linearly independent, in exact arithmetic.

arms:
  - {id: north, vector: [1, 0, 0]}
  - {id: east, vector: [0, 1, 0]}
  - {id: ridge, vector: [1, 1, 0]}        # Adds nothing to north and east.
  - {id: harbour, vector: [1/2, -0.5, 0]}
  - {id: south, vector: [0, 0, 1]}
  - {id: tower, vector: [1, 1, 1]}
  - {id: valley, vector: [0, 2, 1]}

simulation:
  means:
    north: 0.95
    east: 0.88
    ridge: 0.93
    harbour: 0.84
    south: 0.71
    tower: 0.82
    valley: 0.76
