depcache_test(service_test
  SOURCES config_test.cc security_test.cc units_test.cc
  LIBRARIES depcache_service_config)
