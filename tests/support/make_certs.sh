#!/usr/bin/env bash
# Makes certificates for tests in DIR. ca.pem signs server.pem and client.pem,
# which name localhost and 127.0.0.1, and member.pem, which serves as both.
# other-ca.pem signs only other-client.pem.
# Each NAME.pem has its key in NAME.key.
set -euo pipefail

if (($# != 1)); then
  echo "usage: $0 DIR" >&2
  exit 2
fi
mkdir -p -- "$1"
cd -- "$1"

# issue NAME OPTION...
issue() {
  local name=$1 output
  shift
  output=$(openssl req -config /dev/null -x509 -days 3650 -noenc \
    -newkey ec -pkeyopt ec_paramgen_curve:P-256 -subj "/CN=depcache test $name" \
    -keyout "$name.key" -out "$name.pem" "$@" 2>&1) || {
    echo "$output" >&2
    return 1
  }
}

authority() {
  issue "$1" -addext basicConstraints=critical,CA:TRUE \
    -addext keyUsage=critical,keyCertSign -addext subjectKeyIdentifier=hash
}

# leaf NAME AUTHORITY USAGE
leaf() {
  issue "$1" -CA "$2.pem" -CAkey "$2.key" \
    -addext basicConstraints=critical,CA:FALSE -addext "extendedKeyUsage=$3" \
    -addext subjectAltName=DNS:localhost,IP:127.0.0.1
}

authority ca
authority other-ca
leaf server ca serverAuth
leaf client ca clientAuth
leaf other-client other-ca clientAuth
leaf member ca serverAuth,clientAuth
