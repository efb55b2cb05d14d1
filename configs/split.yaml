# Ad servers that each draw a visitor's ads by the published split. See docs/guides/ads.md.
name: autumn-ads
epsilon: 0.005      # In click rate: half a point.
delta: 0.05

sampling: split

# A click counts if it happens within an hour of its impression, and may take five more minutes to reach us.
attribution: {window: 1h, grace: 5m}

constraint: {type: partition, capacity: 1}   # One ad for each slot.

arms:
  - {id: banner/boots, group: banner}
  - {id: banner/scarves, group: banner}
  - {id: banner/umbrellas, group: banner}
  - {id: feed/video, group: feed}
  - {id: feed/carousel, group: feed}
  - {id: feed/photo, group: feed}

# The true click rates, for demo, simulate and plan. The service never reads them.
simulation:
  means:
    banner/boots: 0.048
    banner/scarves: 0.036
    banner/umbrellas: 0.021
    feed/video: 0.064
    feed/carousel: 0.052
    feed/photo: 0.033
