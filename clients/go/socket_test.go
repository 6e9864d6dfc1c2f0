package depcache

import (
	"bytes"
	"crypto/rand"
	"errors"
	"io"
	"net"
	"os"
	"testing"
	"time"
)

func TestALightSocketIsLikeAnyOther(t *testing.T) {
	listener := must(net.Listen("tcp", "127.0.0.1:0"))
	defer listener.Close()
	writer, reader := lighten(must(net.Dial("tcp", listener.Addr().String()))), lighten(must(listener.Accept()))
	defer reader.Close()

	_ = reader.SetReadDeadline(time.Now().Add(time.Millisecond))
	if _, err := reader.Read(make([]byte, 1)); !errors.Is(err, os.ErrDeadlineExceeded) {
		t.Errorf("a read of nothing gave %v", err)
	}
	_ = reader.SetReadDeadline(time.Time{})

	// More than the kernel takes at once.
	sent := make([]byte, 8<<20)
	rand.Read(sent)
	go func() {
		defer writer.Close()
		must(writer.Write(sent))
	}()
	if got := must(io.ReadAll(reader)); !bytes.Equal(got, sent) {
		t.Errorf("got %d other bytes", len(got))
	}
	eventually(t, "a write to a closed socket fails", func() bool {
		_, err := reader.Write([]byte("x"))
		return err != nil
	})
}
