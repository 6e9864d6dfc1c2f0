// Driver runs the client for the shared suite. tests/clients/README.md has its
// protocol.
package main

import (
	"context"
	"encoding/json"
	"errors"
	"io"
	"log"
	"log/slog"
	"os"
	"regexp"
	"strings"
	"sync"
	"time"

	"google.golang.org/grpc/codes"

	"depcache"
)

type object = map[string]any

var errLoader = errors.New("the loader failed")

var (
	outputMu sync.Mutex
	// From names to *depcache.Client.
	clients sync.Map
	// From the ids of commands to the chan *command of their loaders.
	loaders sync.Map
	// From the ids of commands to their *depcache.Watcher.
	watchers sync.Map
)

func main() {
	for input := json.NewDecoder(os.Stdin); ; {
		c := new(command)
		if err := input.Decode(c); errors.Is(err, io.EOF) {
			return
		} else if err != nil {
			log.Fatal(err)
		}
		if c.In == 0 {
			go answer(context.Background(), c)
		} else if inbox, ok := loaders.Load(c.In); ok {
			inbox.(chan *command) <- c
		}
	}
}

func write(message object) {
	outputMu.Lock()
	defer outputMu.Unlock()
	if err := json.NewEncoder(os.Stdout).Encode(message); err != nil {
		log.Fatal(err)
	}
}

func answer(ctx context.Context, c *command) {
	if c.Untracked {
		ctx = depcache.Untracked(ctx)
	}
	if c.CancelAfter != 0 {
		var cancel context.CancelFunc
		ctx, cancel = context.WithCancel(ctx)
		defer cancel()
		time.AfterFunc(c.CancelAfter.duration(), cancel)
	}
	reply := replyOf(run(ctx, c))
	reply["id"] = c.ID
	write(reply)
}

var wordStart = regexp.MustCompile(`\B[A-Z]`)

func replyOf(result any, err error) object {
	if err == nil {
		return object{"ok": result}
	}
	code := "OTHER"
	var failure *depcache.Error
	switch {
	case errors.Is(err, errLoader):
		code = "LOADER"
	case errors.As(err, &failure) && failure.Code == codes.Canceled:
		code = "CANCELLED"
	case failure != nil:
		code = strings.ToUpper(wordStart.ReplaceAllString(failure.Code.String(), "_$0"))
	}
	return object{"error": object{"code": code, "message": err.Error()}}
}

// playLoader runs the test's commands until one ends the loader, and returns that.
func playLoader(ctx context.Context, id int, keys []string) (*command, error) {
	inbox := make(chan *command, 256)
	loaders.Store(id, inbox)
	defer loaders.Delete(id)
	write(object{"event": "load", "id": id, "keys": keys})
	for {
		switch c := <-inbox; c.Op {
		case "return":
			return c, nil
		case "raise":
			return c, errLoader
		default:
			answer(ctx, c)
		}
	}
}

// warnings turns each line of a log into an event.
type warnings struct{}

func (warnings) Write(line []byte) (int, error) {
	write(object{"event": "warning", "message": string(line)})
	return len(line), nil
}

func open(c *command) error {
	config := depcache.Config{
		Address:   c.Address,
		Timeout:   c.Timeout.duration(),
		Token:     c.Token,
		Lease:     c.Lease.duration(),
		MaxWait:   c.MaxWait.duration(),
		NearBytes: c.NearBytes,
		Logger:    slog.New(slog.NewTextHandler(warnings{}, &slog.HandlerOptions{Level: slog.LevelWarn})),
	}
	if c.TLS != nil {
		var err error
		files := depcache.TLSFiles{
			CAFile: c.TLS["ca_file"], CertFile: c.TLS["cert_file"], KeyFile: c.TLS["key_file"],
			ServerName: c.TLS["server_name"],
		}
		if config.TLS, err = files.Load(); err != nil {
			return err
		}
	}
	client, err := depcache.New(config)
	if err == nil {
		clients.Store(c.Client, client)
	}
	return err
}
