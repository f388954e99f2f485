#!/bin/sh
# The interim analysis of a pilot, with curl. It prints the answer as JSON.
#
# Start `midcourse serve`, then: sh examples/interim.sh [address]
# If the service has keys, set MIDCOURSE_API_KEY.
set -eu

curl --silent --show-error --fail-with-body "${1:-http://127.0.0.1:8000}/interim" \
    ${MIDCOURSE_API_KEY:+--header "Authorization: Bearer $MIDCOURSE_API_KEY"} \
    --header 'Content-Type: application/json' --write-out '\n' --data '{
  "stage1": {"arms": [
    {"dose": 0,     "n": 9, "mean": 2.0257, "sd": 0.119},
    {"dose": 18.75, "n": 9, "mean": 2.1787, "sd": 0.1281},
    {"dose": 150,   "n": 9, "mean": 2.3734, "sd": 0.1224}
  ]},
  "plan": {"n": 270, "dose_range": [0, 150], "rule": "posterior", "guess": {"ed50": 25}}
}'
