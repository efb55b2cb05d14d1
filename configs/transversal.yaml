# Four tutors can each teach one evening course. Which courses get the most sign-ups, of those that can be staffed?
name: evening-courses
goal: exact      # Insist on the very best set.
budget: 200000   # An exact goal never ends if two arms tie, so give it a budget.

constraint: {type: transversal}   # Each chosen arm needs a worker of its own.

arms:
  - {id: pottery, workers: [ceramicist]}
  - {id: life-drawing, workers: [ceramicist, illustrator]}
  - {id: comics, workers: [illustrator]}
  - {id: web-design, workers: [illustrator, programmer]}
  - {id: python, workers: [programmer]}
  - {id: spreadsheets, workers: [programmer, accountant]}
  - {id: bookkeeping, workers: [accountant]}

# The share of visitors who sign up when shown the course.
simulation:
  means:
    pottery: 0.24
    life-drawing: 0.19
    comics: 0.11
    web-design: 0.14
    python: 0.22
    spreadsheets: 0.13
    bookkeeping: 0.07
