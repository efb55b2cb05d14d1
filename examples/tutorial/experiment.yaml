# A newsletter has room for two stories. Which two get the most clicks?
name: newsletter
arms: [{id: rents}, {id: ferries}, {id: markets}, {id: bridges}]
constraint: {type: uniform, k: 2}   # Any two arms may be chosen.
epsilon: 0.02                       # A story two points behind is good enough.
delta: 0.05                         # Be wrong at most one time in twenty.
rounds: {min_size: 400}             # Ask for at least 400 readers at a time.
seed: 1                             # Makes the run repeatable.

# Guessed click rates. Only the forecast reads them.
simulation:
  means: {rents: 0.30, ferries: 0.20, markets: 0.15, bridges: 0.10}
