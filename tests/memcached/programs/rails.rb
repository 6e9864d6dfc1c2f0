# Dalli, alone and as Rails' cache store. Usage: rails.rb HOST:PORT
require 'logger'
require 'active_support'
require 'active_support/cache'
require 'dalli'

dalli = Dalli::Client.new(ARGV[0], socket_timeout: 20)
dalli.set('a', { x: 1 })
dalli.cas('a') { |old| old.merge(y: 2) }
p dalli.get_multi('a', 'missing', 'r.*') == { 'a' => { x: 1, y: 2 } }
p [dalli.incr('n', 1, 60, 41), dalli.incr('n'), dalli.add('a', 1), dalli.touch('a', 60)]
p dalli.stats.values.first['curr_items']

store = ActiveSupport::Cache.lookup_store(:mem_cache_store, ARGV[0], socket_timeout: 20)
p(%w[first second].map { |value| store.fetch('page', expires_in: 60) { value } })
store.clear
p store.read('page')
