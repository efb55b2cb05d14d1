# A carousel shows four offers. No advertiser may fill it, and neither may travel as a whole.
name: offer-carousel
epsilon: 0.004

constraint:
  type: laminar
  total: 4
  # Any two sets are disjoint, or one lies inside the other. An arm in no set is limited only by total.
  sets:
    - {name: airline, capacity: 1, arms: [airline/city-break, airline/long-haul, airline/miles]}
    - {name: hotels, capacity: 2, arms: [hotels/spa, hotels/family, hotels/last-minute]}
    - name: travel
      capacity: 2
      arms: [airline/city-break, airline/long-haul, airline/miles, hotels/spa, hotels/family, hotels/last-minute]
    - {name: grocer, capacity: 1, arms: [grocer/first-box, grocer/recipes]}

arms:
  - {id: airline/city-break}
  - {id: airline/long-haul}
  - {id: airline/miles}
  - {id: hotels/spa}
  - {id: hotels/family}
  - {id: hotels/last-minute}
  - {id: grocer/first-box}
  - {id: grocer/recipes}
  - {id: cinema/two-for-one}
  - {id: gym/free-month}

simulation:
  means:
    airline/city-break: 0.068
    airline/long-haul: 0.057
    airline/miles: 0.031
    hotels/spa: 0.049
    hotels/family: 0.036
    hotels/last-minute: 0.061
    grocer/first-box: 0.044
    grocer/recipes: 0.025
    cinema/two-for-one: 0.038
    gym/free-month: 0.027
