# The Go, Node and Java examples, each built by its own language's tools.

foreach(language Go Node Java)
  string(TOLOWER ${language} folder)
  add_test(NAME Examples.${language}
    COMMAND ${CMAKE_CURRENT_SOURCE_DIR}/run_example.sh $<TARGET_FILE:depcached> ${folder})
  set_tests_properties(Examples.${language} PROPERTIES SKIP_RETURN_CODE 77 TIMEOUT 600)
endforeach()
