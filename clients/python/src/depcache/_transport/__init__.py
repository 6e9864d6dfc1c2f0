"""gRPC on the standard library's sockets, spoken from the caller's own thread.

grpcio's runtime costs several thread hand-offs for each call, hangs under
gevent, and does not survive a fork that Python's hooks do not see.
"""
