// Package depcache is the client of depcache, a cache that knows what its
// entries depend on.
//
// Make one [Client] with [New] and share it between goroutines. Most programs
// then need only [Typed.GetOrCompute] to read, and [Client.InvalidateTags] once
// they have committed a write. What a loader reads with the context that it is
// given becomes a dependency of its value.
//
// With [Config.NearBytes], reads are answered from the program's own memory, and
// are still never stale.
//
// A miss and a refused Set are results. A call that fails returns an [*Error],
// which [errors.Is] matches with [ErrUnavailable] and its relatives.
//
// docs/clients.md in the repository states what an outage costs, and when a
// call is repeated.
package depcache

//go:generate ./dev/generate .
