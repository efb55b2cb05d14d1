# A trial that looks for the best of three treatments in each of two groups of patients. See docs/guides/trials.md.
name: remission-trial
epsilon: 0.05       # The answer is within five points of the best remission rate.
delta: 0.05
budget: 3000        # Never enrol more patients than this.

# About ten looks in each group. Four open rounds take in the patients who come while outcomes are awaited.
rounds: {min_size: 60, growth: 0.1, in_flight: 4}

# The outcome is measured at 90 days. A patient with none at 120 days counts as not in remission.
missing: {after: 120d, then: impute}

# Nobody who enrols can see the open places. A patient who finds no place gets standard care, and is not counted.
assignment:
  conceal: true
  fallback: {mild: mild/standard, severe: severe/standard}

constraint: {type: partition, capacity: 1}   # One treatment for each group.

arms:
  - {id: mild/standard, group: mild}
  - {id: mild/low-dose, group: mild}
  - {id: mild/high-dose, group: mild}
  - {id: severe/standard, group: severe}
  - {id: severe/low-dose, group: severe}
  - {id: severe/high-dose, group: severe}

# The true remission rates, for demo, simulate and plan. The service never reads them.
simulation:
  means:
    mild/standard: 0.45
    mild/low-dose: 0.65
    mild/high-dose: 0.52
    severe/standard: 0.20
    severe/low-dose: 0.32
    severe/high-dose: 0.46
