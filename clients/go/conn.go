package depcache

import (
	"context"
	"net"
	"net/url"
	"slices"
	"sync/atomic"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/proto"

	pb "depcache/gen/depcache/v1"
)

// A fixed window spares the ping that gRPC would send for each response, to
// estimate one.
const windowBytes = 8 << 20

// A conn is one gRPC channel to a node, with one Pipeline stream unless it belongs
// to a holder or a watcher. It is never repaired: its owner replaces it, so
// gRPC's back-off plays no part.
//
// A retired conn takes no more calls, and closes when its last one ends.
type conn struct {
	node     *node
	channel  *grpc.ClientConn
	pipeline *pipeline
	// Ends when the conn closes.
	ctx    context.Context
	cancel context.CancelFunc

	users   atomic.Int32
	retired atomic.Bool
	// Counts what the server has answered, to tell a slow call from silence.
	answers atomic.Uint64
}

type bearerToken string

func (t bearerToken) GetRequestMetadata(context.Context, ...string) (map[string]string, error) {
	return map[string]string{"authorization": "Bearer " + string(t)}, nil
}

func (bearerToken) RequireTransportSecurity() bool { return false }

// newConn does not connect yet.
func newConn(n *node, more ...grpc.DialOption) (*conn, *Error) {
	config := n.router.config
	transport := insecure.NewCredentials()
	if config.TLS != nil {
		transport = credentials.NewTLS(config.TLS)
	}
	options := []grpc.DialOption{
		grpc.WithTransportCredentials(transport),
		grpc.WithNoProxy(),
		grpc.WithDisableRetry(),
		grpc.WithStaticStreamWindowSize(windowBytes),
		grpc.WithStaticConnWindowSize(windowBytes),
		grpc.WithDefaultCallOptions(grpc.ForceCodecV2(rawCodec{}), grpc.MaxCallRecvMsgSize(maxMessageBytes)),
	}
	if config.Token != "" {
		options = append(options, grpc.WithPerRPCCredentials(bearerToken(config.Token)))
	}
	// The dialer resolves the name, afresh for each connection.
	target := url.URL{Scheme: "passthrough", Path: "/" + n.address}
	if _, ok := socketPath(n.address); ok {
		target.Path = "/localhost" // The name that TLS expects.
		options = append(options, grpc.WithContextDialer(n.connect))
	}
	channel, err := grpc.NewClient(target.String(), append(options, more...)...)
	if err != nil {
		return nil, newError(unsent, codes.Unavailable, "%v", err)
	}
	c := &conn{node: n, channel: channel}
	c.ctx, c.cancel = context.WithCancel(n.router.ctx)
	context.AfterFunc(c.ctx, func() { _ = channel.Close() })
	return c, nil
}

// connect is a dialer for gRPC, whose idea of the address it ignores.
func (n *node) connect(ctx context.Context, _ string) (net.Conn, error) {
	if path, ok := socketPath(n.address); ok {
		return new(net.Dialer).DialContext(ctx, "unix", path)
	}
	return new(net.Dialer).DialContext(ctx, "tcp", n.address)
}

// dial returns a conn whose server has answered within the limit.
func dial(n *node, limit time.Duration) (*conn, *Error) {
	c, failure := newConn(n)
	if failure != nil {
		return nil, failure
	}
	timer := time.AfterFunc(limit, c.cancel)
	stream, failure := c.greet(c.ctx)
	if failure == nil && n.discovered {
		failure = c.checkIdentity()
	}
	if !timer.Stop() {
		failure = newError(unanswered, codes.Unavailable, "it does not answer")
	}
	if failure != nil {
		c.cancel()
		return nil, failure
	}
	c.pipeline = newPipeline(c, stream)
	return c, nil
}

// greet opens a Pipeline stream and waits for the answer to an empty message.
// Unlike a ping, that passes through proxies and shows that the server serves.
func (c *conn) greet(ctx context.Context) (grpc.ClientStream, *Error) {
	stream, failure := c.open(ctx, rpcPipeline)
	if failure != nil {
		return nil, failure
	}
	_ = stream.SendMsg([]byte{}) // RecvMsg reports a failure, with its cause.
	return stream, receiveFrom(stream, new(pb.PipelineResponse))
}

func (c *conn) open(ctx context.Context, r *rpc) (grpc.ClientStream, *Error) {
	stream, err := c.channel.NewStream(ctx, &grpc.StreamDesc{ClientStreams: true, ServerStreams: true}, r.path)
	if err != nil {
		return nil, fromGRPC(err, nil)
	}
	return stream, nil
}

func receiveFrom(stream grpc.ClientStream, message proto.Message) *Error {
	var body []byte
	if err := stream.RecvMsg(&body); err != nil {
		return fromStream(err, stream)
	}
	if err := proto.Unmarshal(body, message); err != nil {
		return malformed(err)
	}
	return nil
}

// checkIdentity is for an address that a member advertises. It may be a private
// one, which from here leads to some other server.
func (c *conn) checkIdentity() *Error {
	var response []byte
	if err := c.channel.Invoke(c.ctx, rpcGetSlots.path, []byte{}, &response); err != nil {
		return fromGRPC(err, nil)
	}
	if slots, _ := decodeSlots(response); !slices.Contains(slots.GetAddresses(), c.node.address) {
		return newError(unsent, codes.Unavailable, "the server there is not that member")
	}
	return nil
}

// fromGRPC converts the error of a call that its caller has not given up. Only
// an answer from the server has a trailer.
func fromGRPC(err error, trailer metadata.MD) *Error {
	s := status.Convert(err)
	switch {
	case len(trailer) > 0 && s.Code() != codes.Canceled && s.Code() != codes.Unknown:
		return newError(answered, s.Code(), "%s", s.Message())
	case s.Code() == codes.ResourceExhausted:
		return newError(unanswered, s.Code(), "%s", s.Message())
	}
	return newError(unanswered, codes.Unavailable, "%s", s.Message())
}

// fromStream converts the end of a stream. Once the server has spoken on it, a
// refusal comes without a trailer, and is known by a code that gRPC does not use.
func fromStream(err error, stream grpc.ClientStream) *Error {
	switch s := status.Convert(err); s.Code() {
	case codes.InvalidArgument, codes.FailedPrecondition, codes.Unauthenticated, codes.PermissionDenied, codes.Unimplemented:
		if header, _ := stream.Header(); len(header) > 0 {
			return newError(answered, s.Code(), "%s", s.Message())
		}
	}
	return fromGRPC(err, stream.Trailer())
}

// invoke makes a call of its own, beside the pipeline.
func (c *conn) invoke(ctx context.Context, req *request, deadline time.Time) ([]byte, *Error) {
	// The caller's outgoing metadata is meant for other services.
	call, cancel := context.WithDeadline(context.Background(), deadline)
	defer cancel()
	defer context.AfterFunc(ctx, cancel)()
	defer time.AfterFunc(c.node.patience, c.fellSilent).Stop()

	var response []byte
	var trailer metadata.MD
	if err := c.channel.Invoke(call, req.rpc.path, req.body, &response, grpc.Trailer(&trailer)); err != nil {
		if ctx.Err() != nil || !time.Now().Before(deadline) {
			return nil, gaveUp(ctx, unanswered)
		}
		return nil, fromGRPC(err, trailer)
	}
	c.heard()
	return response, nil
}

func (c *conn) heard() {
	c.answers.Add(1)
	c.node.heardOn(c)
}

func (c *conn) fellSilent() { c.node.silentOn(c) }

// enter admits a call, which must then leave.
func (c *conn) enter() bool {
	c.users.Add(1)
	if c.retired.Load() {
		c.leave()
		return false
	}
	return true
}

func (c *conn) leave() {
	if c.users.Add(-1) == 0 && c.retired.Load() {
		c.cancel()
	}
}

func (c *conn) retire() {
	c.users.Add(1)
	c.retired.Store(true)
	c.pipeline.stop()
	c.leave()
}

// closeIfDead is for a retired conn, once a newer one has reached the server.
// Calls that are merely slow go on. Those on a connection that was dropped
// fail now, in time to be repeated.
func (c *conn) closeIfDead() {
	ctx, cancel := context.WithTimeout(c.ctx, 2*c.node.patience)
	defer cancel()
	if _, failure := c.greet(ctx); failure != nil && c.ctx.Err() == nil {
		c.node.router.losses.Add(1)
		c.cancel()
	}
}
