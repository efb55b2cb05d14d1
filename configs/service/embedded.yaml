# One instance with no broker:  bestbasis serve --config configs/service/embedded.yaml
# A flag or a BESTBASIS_* variable overrides what is written here.
data: bestbasis-data
listen: 127.0.0.1:8080
log: {level: info, format: text}
