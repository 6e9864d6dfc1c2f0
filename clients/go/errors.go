package depcache

import (
	"context"
	"errors"
	"fmt"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
)

// Error is the failure of a call. Programs should look at its Code, or use
// [errors.Is]; the Message is for people.
//
// An Error for a deadline matches [context.DeadlineExceeded], whether the
// context or the client's timeout set it. One for a cancellation matches
// [context.Canceled].
type Error struct {
	Code    codes.Code
	Message string

	stage stage
}

// A stage says how far a failed call got, which decides what to do next.
type stage uint8

const (
	// It was sent and got no answer, so it may have run.
	unanswered stage = iota
	// No server has seen it.
	unsent
	// Unsent, and through no fault of the server: it should be routed afresh.
	displaced
	// The server answered the whole call with this error.
	answered
	// A working server refused this one operation of a message.
	operationFailed
	// The same, perhaps for the room that the other operations took.
	crowdedOut
)

// These match, through [errors.Is], any [*Error] with their code.
var (
	ErrInvalidArgument    error = &Error{Code: codes.InvalidArgument}
	ErrNotFound           error = &Error{Code: codes.NotFound}
	ErrFailedPrecondition error = &Error{Code: codes.FailedPrecondition}
	ErrOutOfRange         error = &Error{Code: codes.OutOfRange}
	ErrResourceExhausted  error = &Error{Code: codes.ResourceExhausted}
	ErrUnauthenticated    error = &Error{Code: codes.Unauthenticated}
	ErrPermissionDenied   error = &Error{Code: codes.PermissionDenied}
	ErrUnavailable        error = &Error{Code: codes.Unavailable}
)

var (
	// ErrClosed is the error of a call on a closed client.
	ErrClosed = errors.New("depcache: the client is closed")
	// ErrRecursiveFill is wrapped by the error for computing a key inside its
	// own loader.
	ErrRecursiveFill = errors.New("depcache: a key is computed inside its own loader")
	// ErrNoLoader is the error of [AddTags] outside a running loader.
	ErrNoLoader = errors.New("depcache: the context is not that of a running loader")
)

func (e *Error) Error() string {
	if e.Message == "" {
		return fmt.Sprintf("depcache: %v", e.Code)
	}
	return fmt.Sprintf("depcache: %v: %s", e.Code, e.Message)
}

// Is reports whether target stands for the error's code.
func (e *Error) Is(target error) bool {
	switch target {
	case context.DeadlineExceeded:
		return e.Code == codes.DeadlineExceeded
	case context.Canceled:
		return e.Code == codes.Canceled
	}
	other, ok := target.(*Error)
	return ok && other.Message == "" && other.Code == e.Code
}

// GRPCStatus lets the functions of gRPC's package status read the error.
func (e *Error) GRPCStatus() *status.Status { return status.New(e.Code, e.Message) }

// IsOutage reports whether err says that the cache is absent, slow or out of
// room, so that a program should carry on without it.
func IsOutage(err error) bool {
	switch codeOf(err) {
	case codes.Unavailable, codes.DeadlineExceeded, codes.ResourceExhausted:
		return true
	}
	return false
}

// isNodeFailure reports whether another member might have done better.
func (e *Error) isNodeFailure() bool {
	return e.Code == codes.Unavailable || e.Code == codes.DeadlineExceeded
}

func newError(at stage, code codes.Code, format string, args ...any) *Error {
	return &Error{Code: code, Message: fmt.Sprintf(format, args...), stage: at}
}

func codeOf(err error) codes.Code {
	if err == nil {
		return codes.OK
	}
	var failure *Error
	if errors.As(err, &failure) {
		return failure.Code
	}
	return codes.Unknown
}

func invalid(format string, args ...any) error {
	return newError(unsent, codes.InvalidArgument, format, args...)
}

func malformed(what any) *Error {
	return newError(answered, codes.Internal, "the server's answer was malformed: %v", what)
}

// gaveUp is the error of a call whose context has ended, or else whose timeout
// has passed.
func gaveUp(ctx context.Context, at stage) *Error {
	if errors.Is(ctx.Err(), context.Canceled) {
		return newError(at, codes.Canceled, "the call was cancelled")
	}
	return newError(at, codes.DeadlineExceeded, "the call got no answer in time")
}

var errDisplaced = newError(displaced, codes.Unavailable, "the connection was given up")
