package depcache

import (
	"cmp"
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"os"
	"regexp"
	"strconv"
	"strings"
	"time"
)

// Config holds the settings of a [Client]. A zero field takes its default.
type Config struct {
	// Address is the server as host:port or unix:PATH, or several members of one
	// cluster with commas between them. The default is 127.0.0.1:50051.
	Address string
	// Timeout bounds each call, including its retries. A context can only
	// shorten it; see [Client.WithTimeout]. The default is 2 s.
	Timeout time.Duration
	// TLS turns TLS on. [TLSFiles.Load] makes one from PEM files.
	TLS *tls.Config
	// Token is the bearer token.
	Token string
	// Lease is the lease that [Typed.GetOrCompute] takes, and extends while its
	// loader runs. The default is 3 s.
	Lease time.Duration
	// MaxWait is how long [Typed.GetOrCompute] waits for another caller's
	// loader. The default is 10 s.
	MaxWait time.Duration
	// NearBytes is the memory for copies of the items that the client reads. A
	// read is answered from its copy until the server recalls it, and writers wait
	// for that, so copies are never stale. But if this process freezes or dies,
	// writes to what it holds wait for up to the server's --near-timeout, without
	// which this has no effect. The default is to keep no copies.
	NearBytes int64
	// Logger is told of outages, and of values that were not stored. The
	// default is [slog.Default].
	Logger *slog.Logger
}

// completed checks the settings and fills in the defaults.
func (c Config) completed() (Config, error) {
	if min(c.Timeout, c.Lease, c.MaxWait) < 0 {
		return c, invalid("Timeout, Lease and MaxWait must not be negative")
	}
	if c.NearBytes < 0 {
		return c, invalid("NearBytes must not be negative, got %d", c.NearBytes)
	}
	if strings.ContainsFunc(c.Token, func(r rune) bool { return r <= ' ' || r > '~' }) {
		return c, invalid("Token must be printable ASCII, without spaces or line ends")
	}
	c.Address = cmp.Or(c.Address, "127.0.0.1:50051")
	c.Timeout = cmp.Or(c.Timeout, 2*time.Second)
	c.Lease = cmp.Or(c.Lease, 3*time.Second)
	c.MaxWait = cmp.Or(c.MaxWait, 10*time.Second)
	c.TLS = c.TLS.Clone()
	return c, nil
}

// logger is looked up on each use, since a program may set the default late.
func (c *Config) logger() *slog.Logger { return cmp.Or(c.Logger, slog.Default()) }

// TLSFiles names the PEM files for TLS. Each field is optional.
type TLSFiles struct {
	// CAFile holds the roots to trust, in place of the system's.
	CAFile string
	// CertFile and KeyFile hold the client's certificate, and go together.
	CertFile, KeyFile string
	// ServerName is the name to expect in the server's certificate, if not
	// that of its address.
	ServerName string
}

// Load reads the files, and returns a value for [Config.TLS].
func (f TLSFiles) Load() (*tls.Config, error) {
	config := &tls.Config{ServerName: f.ServerName}
	if f.CAFile != "" {
		pem, err := os.ReadFile(f.CAFile)
		if err != nil {
			return nil, fmt.Errorf("depcache: reading CAFile: %w", err)
		}
		config.RootCAs = x509.NewCertPool()
		if !config.RootCAs.AppendCertsFromPEM(pem) {
			return nil, invalid("CAFile %q holds no PEM certificate", f.CAFile)
		}
	}
	if (f.CertFile == "") != (f.KeyFile == "") {
		return nil, invalid("CertFile and KeyFile must be given together")
	}
	if f.CertFile != "" {
		pair, err := tls.LoadX509KeyPair(f.CertFile, f.KeyFile)
		if err != nil {
			return nil, fmt.Errorf("depcache: reading CertFile and KeyFile: %w", err)
		}
		config.Certificates = []tls.Certificate{pair}
	}
	return config, nil
}

func parseAddresses(list string) ([]string, error) {
	var addresses []string
	for address := range strings.SplitSeq(list, ",") {
		address = strings.TrimSpace(address)
		if path, ok := socketPath(address); ok {
			isURL := strings.HasPrefix(path, "//") && !strings.HasPrefix(path, "///")
			if path == "" || len(path) > maxSocketPathBytes || isURL || strings.ContainsRune(path, 0) {
				return nil, invalid("unix: must be followed by a path of 1 to %d bytes, got %q", maxSocketPathBytes, address)
			}
		} else if !isHostAndPort(address) {
			return nil, invalid(`an address must be host:port, like "127.0.0.1:50051", or unix:PATH, got %q`, address)
		}
		addresses = append(addresses, address)
	}
	return addresses, nil
}

const maxSocketPathBytes = 107

// socketPath returns the file that a unix: address names.
func socketPath(address string) (path string, ok bool) {
	path, ok = strings.CutPrefix(address, "unix:")
	if ok && strings.HasPrefix(path, "@") {
		path = "./" + path // Package net would take it for an abstract name.
	}
	return path, ok
}

var hostName = regexp.MustCompile(`^([\w-]{1,63}\.)*[\w-]{1,63}\.?$`)

func isHostAndPort(address string) bool {
	host, port, err := net.SplitHostPort(address)
	if err != nil || host == "unix" {
		return false
	}
	if number, err := strconv.ParseUint(port, 10, 16); err != nil || number == 0 {
		return false
	}
	_, err = netip.ParseAddr(host)
	return err == nil || hostName.MatchString(host)
}
