# A newsletter has room for three stories. Which three get the most clicks?
name: newsletter-stories
epsilon: 0.005   # A story half a point behind is as good as the best.
delta: 0.05      # Be wrong at most one time in twenty.

constraint: {type: uniform, k: 3}

arms:
  - {id: rent-guide}
  - {id: ferry-strike}
  - {id: school-meals}
  - {id: night-market}
  - {id: bridge-repairs}
  - {id: derby-preview}
  - {id: council-budget}
  - {id: weekend-walks}

# The true click rates, for demo, simulate and plan. The service never reads them.
simulation:
  means:
    rent-guide: 0.112
    ferry-strike: 0.094
    school-meals: 0.051
    night-market: 0.086
    bridge-repairs: 0.043
    derby-preview: 0.071
    council-budget: 0.028
    weekend-walks: 0.064
