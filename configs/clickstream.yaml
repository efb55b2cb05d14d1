# An ad platform that serves exact requests, and reports impressions and clicks. See docs/guides/ads.md.
name: autumn-clicks
epsilon: 0.005      # In click rate: half a point.
delta: 0.05
budget: 2000000     # Never ask for more impressions than this.

# A click counts if it happens within an hour of its impression, and may take five more minutes to reach us.
attribution: {window: 1h, grace: 5m}

# Each round waits 65 minutes for its clicks. Four open rounds keep the servers busy meanwhile.
rounds: {min_size: 2000, growth: 0.1, in_flight: 4}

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
