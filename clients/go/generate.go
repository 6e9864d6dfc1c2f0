package main

//go:generate go build -o bin/ tool
//go:generate protoc -I ../../protos --plugin=bin/protoc-gen-go --plugin=bin/protoc-gen-go-grpc --go_out=module=depcache:. --go-grpc_out=module=depcache:. depcache/v1/cache.proto
