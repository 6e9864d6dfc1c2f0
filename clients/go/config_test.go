package depcache

import (
	"errors"
	"os"
	"regexp"
	"strings"
	"testing"
	"time"
)

func TestAnAddressIsHostAndPortOrASocket(t *testing.T) {
	for address, valid := range map[string]bool{
		"a:1": true, "cache-1.internal.:65535": true, "[::1]:1": true, "[fe80::1%eth0]:1": true, "a:1, b:2": true,
		"a": false, ":1": false, "a:0": false, "a:+1": false, "a:http": false, "::1:1": false, "a:1,": false,
		"a/b:1": false, "dns:///a:1": false, "user@a:1": false,
		"unix:/run/a.sock": true, "unix:///run/a.sock": true, "unix:a b%.sock, a:1": true,
		"unix:": false, "unix://host/a": false, "unix:a\x00": false, "unix:" + strings.Repeat("a", 108): false,
	} {
		if _, err := parseAddresses(address); (err == nil) != valid {
			t.Errorf("%q gave %v", address, err)
		}
	}
}

func TestAMemberCannotAdvertiseASocketOfTheClientsMachine(t *testing.T) {
	if isHostAndPort("unix:1") {
		t.Error("it was accepted")
	}
}

func TestWrongSettingsAreRefused(t *testing.T) {
	for _, config := range []Config{{Timeout: -time.Second}, {Lease: -1}, {MaxWait: -1}, {NearBytes: -1}, {Token: "secret\n"}} {
		if _, err := config.completed(); !errors.Is(err, ErrInvalidArgument) {
			t.Errorf("%+v gave %v", config, err)
		}
	}
	for _, files := range []TLSFiles{{CAFile: "absent"}, {CAFile: "go.mod"}, {CertFile: "go.mod"}} {
		if _, err := files.Load(); err == nil {
			t.Errorf("%+v was accepted", files)
		}
	}
}

func TestTheTableOfRPCsIsThatOfTheServer(t *testing.T) {
	row := regexp.MustCompile(`(OPERATION|CALL)\((\w+), +k\w+, +k(\w+), +k(\w+)`)
	rows := row.FindAllStringSubmatch(string(must(os.ReadFile("../../protos/rpcs.h"))), -1)
	if len(rows) != len(rpcsByName) {
		t.Errorf("rpcs.h has %d RPCs, and the client %d", len(rows), len(rpcsByName))
	}
	for _, row := range rows {
		r := rpcsByName[row[2]]
		if r == nil || (r.field != 0) != (row[1] == "OPERATION") || r.route != route(row[3]) || r.repeat != repeat(row[4]) {
			t.Errorf("for %s the client has %+v", row[0], r)
		}
	}
}
