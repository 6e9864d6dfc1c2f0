version: v2
clean: true
inputs:
  - directory: ../../protos
plugins:
  - local: protoc-gen-ts_proto
    out: gen
    opt:
      - outputServices=nice-grpc
      - outputServices=generic-definitions
      - outputJsonMethods=false
      - useExactTypes=false
      - env=node
      # Counters use all 64 bits, which a number cannot hold.
      - forceLong=bigint
      - importSuffix=.js
