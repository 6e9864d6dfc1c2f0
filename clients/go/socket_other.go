//go:build !linux

package depcache

import "net"

func lighten(socket net.Conn) net.Conn { return socket }
