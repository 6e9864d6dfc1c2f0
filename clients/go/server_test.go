package depcache

import (
	"bytes"
	"log/slog"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"sync"
	"testing"
	"time"
)

// For what must happen, however loaded the machine is.
const patienceOfTests = 30 * time.Second

func eventually(t *testing.T, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(patienceOfTests); !holds(); time.Sleep(5 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("never happened: %s", what)
		}
	}
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// A transcript collects output while a test reads it.
type transcript struct {
	mu   sync.Mutex
	text bytes.Buffer
}

func (w *transcript) Write(data []byte) (int, error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.text.Write(data)
}

func (w *transcript) String() string {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.text.String()
}

// startServer runs $DEPCACHED until the test ends, and returns its address.
func startServer(t *testing.T, flags ...string) string {
	t.Helper()
	program := os.Getenv("DEPCACHED")
	if program == "" {
		t.Skip("needs $DEPCACHED: run ./check test")
	}
	var log transcript
	server := exec.Command(program, "--listen=127.0.0.1:0", "--data-dir="+filepath.Join(t.TempDir(), "data"))
	server.Args = append(server.Args, flags...)
	server.Stderr = &log
	if err := server.Start(); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		_ = server.Process.Kill()
		_ = server.Wait()
	})
	listening := regexp.MustCompile(`listening on (127\.0\.0\.1:\d+)\D`)
	eventually(t, "the server listens", func() bool { return listening.MatchString(log.String()) })
	return listening.FindStringSubmatch(log.String())[1]
}

func connect(t *testing.T, config Config) *Client {
	if config.Timeout == 0 {
		config.Timeout = patienceOfTests
	}
	if config.Logger == nil {
		config.Logger = slog.New(slog.DiscardHandler)
	}
	client := must(New(config))
	t.Cleanup(func() { client.Close() })
	return client
}

func newClient(t *testing.T) *Client { return connect(t, Config{Address: startServer(t)}) }
