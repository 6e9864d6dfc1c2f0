package depcache

import (
	"io"
	"net"
	"os"
	"syscall"
	"unsafe"
)

// A lightSocket reads and writes without telling Go's scheduler, which is sound
// because neither call can block. In an idle process the first ordinary system
// call wakes the runtime's monitor thread, and that nearly doubles what a
// recall costs.
type lightSocket struct {
	net.Conn
	raw syscall.RawConn
}

func lighten(socket net.Conn) net.Conn {
	if file, ok := socket.(syscall.Conn); ok {
		if raw, err := file.SyscallConn(); err == nil {
			return lightSocket{socket, raw}
		}
	}
	return socket
}

func (s lightSocket) Read(buffer []byte) (int, error) {
	count, err := transfer(s.raw.Read, syscall.SYS_READ, "read", buffer)
	if count == 0 && err == nil && len(buffer) > 0 {
		return 0, io.EOF
	}
	return count, err
}

func (s lightSocket) Write(data []byte) (written int, err error) {
	for count := 0; written < len(data) && err == nil; written += count {
		count, err = transfer(s.raw.Write, syscall.SYS_WRITE, "write", data[written:])
	}
	return written, err
}

// transfer makes one system call, as soon as the socket is ready for it.
func transfer(whenReady func(func(uintptr) bool) error, call uintptr, name string, bytes []byte) (int, error) {
	var count uintptr
	var errno syscall.Errno
	err := whenReady(func(socket uintptr) bool {
		for errno = syscall.EINTR; errno == syscall.EINTR; {
			count, _, errno = syscall.RawSyscall(call, socket, uintptr(unsafe.Pointer(unsafe.SliceData(bytes))), uintptr(len(bytes)))
		}
		return errno != syscall.EAGAIN
	})
	if err != nil {
		return 0, err
	}
	if errno != 0 {
		return 0, os.NewSyscallError(name, errno)
	}
	return int(count), nil
}
