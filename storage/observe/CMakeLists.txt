target_sources(depcache_storage PRIVATE
  feed.cc
  largest_keys.cc
  observer.cc
  rate_sampler.cc)
