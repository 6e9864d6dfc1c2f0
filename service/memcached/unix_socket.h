#include "service/base/unix_socket.h"
