# A shop's front page has three slots. Choose the best ad for each, and two for the sidebar, which rotates.
name: spring-ads
epsilon: 0.002      # In click rate: 0.2 points.
delta: 0.05
budget: 5000000     # Never ask for more impressions than this.

constraint:
  type: partition
  capacity: {hero: 1, sidebar: 2, footer: 1}   # Or one number for every group.

arms:
  - {id: hero/garden, group: hero}
  - {id: hero/picnic, group: hero}
  - {id: hero/bicycles, group: hero}
  - {id: hero/raincoats, group: hero}
  - {id: sidebar/free-delivery, group: sidebar}
  - {id: sidebar/gift-card, group: sidebar}
  - {id: sidebar/new-in, group: sidebar}
  - {id: sidebar/last-chance, group: sidebar}
  - {id: sidebar/top-rated, group: sidebar}
  - {id: footer/newsletter, group: footer}
  - {id: footer/app, group: footer}
  - {id: footer/loyalty, group: footer}

# The true click rates, for demo, simulate and plan. The service never reads them.
simulation:
  means:
    hero/garden: 0.041
    hero/picnic: 0.052
    hero/bicycles: 0.046
    hero/raincoats: 0.029
    sidebar/free-delivery: 0.031
    sidebar/gift-card: 0.014
    sidebar/new-in: 0.022
    sidebar/last-chance: 0.027
    sidebar/top-rated: 0.019
    footer/newsletter: 0.008
    footer/app: 0.011
    footer/loyalty: 0.016
