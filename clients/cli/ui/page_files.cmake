# Compiles the files of `depcache ui` into the library depcache_page. Its source
# is written while configuring, so that the lint finds it without a build.

find_file(DEPCACHE_DAGRE_JS dagre.js REQUIRED
  PATHS /usr/lib/python3/dist-packages/xstatic/pkg/dagre/data /usr/share/nodejs/dagre/dist
  DOC "The browser bundle of dagre, the graph layout library")

function(depcache_add_page)
  set(page ${CMAKE_CURRENT_SOURCE_DIR}/ui/page)
  file(GLOB files CONFIGURE_DEPENDS ${page}/*.css ${page}/*.html ${page}/*.js ${page}/*.svg)
  list(APPEND files ${DEPCACHE_DAGRE_JS})
  set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS ${files})

  set(source ${CMAKE_CURRENT_BINARY_DIR}/page_files.cc)
  file(WRITE ${source}.new
    "#include \"clients/cli/ui/page_files.h\"\n"
    "std::string_view depcache::cli::PageFile(std::string_view name) {\n"
    "using namespace std::string_view_literals;\n")
  foreach(path IN LISTS files)
    cmake_path(GET path FILENAME name)
    file(READ ${path} text)
    file(APPEND ${source}.new "if (name == \"${name}\") { return R\"embedded(${text})embedded\"sv; }\n")
  endforeach()
  file(APPEND ${source}.new "return {};\n}\n")
  file(COPY_FILE ${source}.new ${source} ONLY_IF_DIFFERENT)

  add_library(depcache_page STATIC ${source})
  depcache_target(depcache_page)
endfunction()

depcache_add_page()
