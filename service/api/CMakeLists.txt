# The handlers of the RPCs.

target_sources(depcache_service PRIVATE
  batch.cc
  handlers.cc
  hold.cc
  inspect.cc
  listings.cc
  lookups.cc
  methods.cc
  recalls.cc
  stats.cc
  watch.cc
  wire/batch_reader.cc
  wire/batch_writer.cc
  wire/output.cc
  wire/wire.cc)
