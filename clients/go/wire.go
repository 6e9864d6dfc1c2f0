package depcache

// Callers encode their own requests and decode their own responses, and the
// transport only joins and splits bytes. So a request that cannot be encoded
// fails alone, and a caller that gives up may reuse its buffers at once.

import (
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/mem"
	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/proto"

	pb "depcache/gen/depcache/v1"
)

// The server's limits.
const (
	maxMessageBytes = 64 << 20
	maxNameBytes    = 1024
	// Keys, names or operations in a request, and dependencies of an item.
	maxItems = 10_000
)

// Batch and Pipeline have the same fields.
const (
	operationsField    protowire.Number = 1
	resultsField       protowire.Number = 1
	slotsRevisionField protowire.Number = 2
	// Of OperationResult.
	errorField protowire.Number = 15
)

// rawCodec passes a []byte to gRPC, and fills a *[]byte from it.
type rawCodec struct{}

func (rawCodec) Name() string { return "proto" }

func (rawCodec) Marshal(v any) (mem.BufferSlice, error) {
	return mem.BufferSlice{mem.SliceBuffer(v.([]byte))}, nil
}

func (rawCodec) Unmarshal(data mem.BufferSlice, v any) error {
	*v.(*[]byte) = data.Materialize()
	return nil
}

// A request is an encoded call.
type request struct {
	rpc  *rpc
	body []byte
	// Its owner gets the call. Empty if any member will do.
	key        string
	repeatable bool
	insistent  bool
	// How many attempts were sent and got no answer.
	unanswered int
}

func newRequest(r *rpc, message proto.Message) (request, error) {
	body, err := proto.Marshal(message)
	if err != nil {
		return request{}, invalid("the keys and names of %s must be UTF-8: %v", r.name, err)
	}
	if err := checkSize(body); err != nil {
		return request{}, err
	}
	req := request{rpc: r, body: body, repeatable: r.repeat == repeatSafe, insistent: r.insistent()}
	if r.route == routeKey {
		req.key = message.(interface{ GetKey() string }).GetKey()
	}
	if r.repeat == repeatWithoutLease {
		req.repeatable = message.(*pb.GetRequest).Lease == nil
	}
	return req, nil
}

func checkSize(body []byte) error {
	if len(body) > maxMessageBytes {
		return newError(unsent, codes.ResourceExhausted,
			"the request has %d bytes, and the limit is %d", len(body), maxMessageBytes)
	}
	return nil
}

// appendOperation adds a request to a BatchRequest or a PipelineRequest.
func appendOperation(message []byte, r *rpc, body []byte) []byte {
	message = protowire.AppendTag(message, operationsField, protowire.BytesType)
	size := protowire.SizeTag(r.field) + protowire.SizeBytes(len(body))
	message = protowire.AppendVarint(message, uint64(size))
	message = protowire.AppendTag(message, r.field, protowire.BytesType)
	return protowire.AppendBytes(message, body)
}

// splitResults takes apart the response to a number of operations.
func splitResults(message []byte, operations int) (results [][]byte, slotsRevision int64, _ *Error) {
	results = make([][]byte, 0, operations)
	for len(message) > 0 {
		number, kind, size := protowire.ConsumeField(message)
		if size < 0 {
			return nil, 0, malformed(protowire.ParseError(size))
		}
		value := message[protowire.SizeTag(number):size]
		switch {
		case number == resultsField && kind == protowire.BytesType:
			result, _ := protowire.ConsumeBytes(value)
			results = append(results, result)
		case number == slotsRevisionField && kind == protowire.VarintType:
			revision, _ := protowire.ConsumeVarint(value)
			slotsRevision = int64(revision)
		}
		message = message[size:]
	}
	if len(results) != operations {
		return nil, 0, malformed("the results do not match the operations")
	}
	return results, slotsRevision, nil
}

// responseIn unwraps an OperationResult.
func responseIn(result []byte, r *rpc) ([]byte, *Error) {
	for len(result) > 0 {
		number, kind, size := protowire.ConsumeField(result)
		if size < 0 {
			break
		}
		if kind == protowire.BytesType && (number == r.field || number == errorField) {
			body, _ := protowire.ConsumeBytes(result[protowire.SizeTag(number):size])
			if number == r.field {
				return body, nil
			}
			var failure pb.OperationError
			if err := proto.Unmarshal(body, &failure); err != nil {
				return nil, malformed(err)
			}
			return nil, newError(operationFailed, codes.Code(failure.Code), "%s", failure.Message)
		}
		result = result[size:]
	}
	return nil, malformed("no result for " + r.name)
}

// decoder returns a function that parses an M, and converts it.
func decoder[M any, P interface {
	*M
	proto.Message
}, T any](convert func(P) T) func([]byte) (T, error) {
	return func(body []byte) (result T, _ error) {
		message := P(new(M))
		if err := (proto.UnmarshalOptions{Merge: true}).Unmarshal(body, message); err != nil {
			return result, malformed(err)
		}
		return convert(message), nil
	}
}
