# A split with waits of seconds, to watch on the dashboard while `bestbasis platform` feeds it.
name: live-ads
epsilon: 0.005      # In click rate: half a point.
delta: 0.05

sampling: split
attribution: {window: 1s, grace: 2s}
rounds: {refresh: 2s}   # The platform rereads the split at least this often.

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
