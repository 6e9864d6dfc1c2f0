package depcache

import (
	"google.golang.org/protobuf/encoding/protowire"

	pb "depcache/gen/depcache/v1"
)

// A route says which members of a cluster run an RPC.
type route string

const (
	routeKey          route = "Key"
	routeKeys         route = "Keys"
	routeInvalidation route = "Invalidation"
	routeEveryMember  route = "EveryMember"
	routeThisMember   route = "ThisMember"
	routePerOperation route = "PerOperation"
)

// A repeat says whether an RPC may be sent again when nobody knows if it has run.
type repeat string

const (
	repeatNever        repeat = "Never"
	repeatSafe         repeat = "Safe"
	repeatWithoutLease repeat = "WithoutLease"
)

// An rpc is what the client knows about one method of the service.
type rpc struct {
	name, path string
	route      route
	repeat     repeat
	// Its field in Operation and OperationResult, or 0 if it has none.
	field protowire.Number
}

// A test compares these with protos/rpcs.h.
var (
	rpcGet                 = newRPC("Get", routeKey, repeatWithoutLease)
	rpcBatchGet            = newRPC("BatchGet", routeKeys, repeatSafe)
	rpcSet                 = newRPC("Set", routeKey, repeatNever)
	rpcDelete              = newRPC("Delete", routeKey, repeatNever)
	rpcTouch               = newRPC("Touch", routeKey, repeatNever)
	rpcIncrement           = newRPC("Increment", routeKey, repeatNever)
	rpcReleaseLease        = newRPC("ReleaseLease", routeKey, repeatNever)
	rpcExtendLease         = newRPC("ExtendLease", routeKey, repeatSafe)
	rpcAddDependency       = newRPC("AddDependency", routeKey, repeatNever)
	rpcAddTag              = newRPC("AddTag", routeKey, repeatNever)
	rpcInvalidateTag       = newRPC("InvalidateTag", routeInvalidation, repeatSafe)
	rpcInvalidateNamespace = newRPC("InvalidateNamespace", routeInvalidation, repeatSafe)
	rpcFlush               = newRPC("Flush", routeInvalidation, repeatSafe)
	rpcGetVersions         = newRPC("GetVersions", routeThisMember, repeatSafe)
	rpcQueryDimension      = newRPC("QueryDimension", routeEveryMember, repeatSafe)
	rpcBatch               = newRPC("Batch", routePerOperation, repeatNever)
	rpcPipeline            = newRPC("Pipeline", routePerOperation, repeatNever)
	rpcInspect             = newRPC("Inspect", routeKey, repeatSafe)
	rpcGetStats            = newRPC("GetStats", routeThisMember, repeatSafe)
	rpcGetSlots            = newRPC("GetSlots", routeThisMember, repeatSafe)
	rpcHold                = newRPC("Hold", routeThisMember, repeatNever)
	rpcListKeys            = newRPC("ListKeys", routeEveryMember, repeatSafe)
	rpcWatch               = newRPC("Watch", routeThisMember, repeatNever)
	rpcGetTop              = newRPC("GetTop", routeEveryMember, repeatSafe)

	rpcsByName = map[string]*rpc{}
)

func newRPC(name string, route route, repeat repeat) *rpc {
	service := pb.CacheService_ServiceDesc.ServiceName
	r := &rpc{name: name, path: "/" + service + "/" + name, route: route, repeat: repeat}
	fields := new(pb.Operation).ProtoReflect().Descriptor().Fields()
	for i := range fields.Len() {
		if field := fields.Get(i); string(field.Message().Name()) == name+"Request" {
			r.field = field.Number()
		}
	}
	rpcsByName[name] = r
	return r
}

// pipelined reports whether calls may share messages. An invalidation waits for
// the disk, and would hold up the reads behind it.
func (r *rpc) pipelined() bool { return r.field != 0 && r.route != routeInvalidation }

// changesKey reports whether a call may change the item of its key.
func (r *rpc) changesKey() bool {
	switch r {
	case rpcSet, rpcDelete, rpcTouch, rpcIncrement, rpcAddDependency, rpcAddTag:
		return true
	}
	return false
}

// insistent reports whether a call is tried until its deadline, even in an outage.
func (r *rpc) insistent() bool { return r.route == routeInvalidation || r == rpcDelete }
