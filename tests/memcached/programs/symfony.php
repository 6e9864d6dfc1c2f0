<?php
// Symfony's cache adapter. Usage: symfony.php HOST:PORT
require 'Symfony/Component/Cache/autoload.php';

use Symfony\Component\Cache\Adapter\MemcachedAdapter;

$cache = new MemcachedAdapter(MemcachedAdapter::createConnection("memcached://$argv[1]"));
echo $cache->get('page', fn () => 'first'), ' ', $cache->get('page', fn () => 'second');
$cache->delete('page');
echo ' ', $cache->get('page', fn () => 'third');
