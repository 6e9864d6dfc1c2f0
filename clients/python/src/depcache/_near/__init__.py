"""The near cache: copies of items, which the server recalls before it changes them.

As in the rest of the package, no call waits for a lock. Each step on shared state is
one operation on a dict, a set or a deque, and the steps are in an order that lets
another thread run, or a signal handler raise, between any two.
"""
