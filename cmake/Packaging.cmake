# The Debian package: both programs, a systemd unit and its configuration. Its
# files are a component of their own, which `cmake --install` leaves out.

set(packaging ${PROJECT_SOURCE_DIR}/packaging)
set(in_package COMPONENT package EXCLUDE_FROM_ALL)
install(TARGETS depcached depcache RUNTIME ${in_package})
install(FILES ${packaging}/depcached.service DESTINATION /lib/systemd/system ${in_package})
install(FILES ${packaging}/depcached.toml DESTINATION /etc/depcache ${in_package})

set(CPACK_GENERATOR DEB)
set(CPACK_SOURCE_GENERATOR "")
set(CPACK_PACKAGE_DIRECTORY ${PROJECT_BINARY_DIR}/packages)
set(CPACK_PACKAGE_CONTACT "The depcache maintainers")
set(CPACK_PACKAGE_DESCRIPTION
  "The gRPC server depcached, its systemd unit and the command-line client depcache.")
set(CPACK_INSTALL_CMAKE_PROJECTS ${PROJECT_BINARY_DIR} ${PROJECT_NAME} package /)
set(CPACK_INSTALL_DEFAULT_DIRECTORY_PERMISSIONS
  OWNER_READ OWNER_WRITE OWNER_EXECUTE GROUP_READ GROUP_EXECUTE WORLD_READ WORLD_EXECUTE)
set(CPACK_STRIP_FILES ON)

set(CPACK_DEBIAN_FILE_NAME DEB-DEFAULT)
set(CPACK_DEBIAN_PACKAGE_SECTION database)
set(CPACK_DEBIAN_PACKAGE_SHLIBDEPS ON)
set(CPACK_DEBIAN_PACKAGE_DEPENDS adduser)
set(CPACK_DEBIAN_PACKAGE_CONTROL_EXTRA conffiles postinst postrm prerm)
list(TRANSFORM CPACK_DEBIAN_PACKAGE_CONTROL_EXTRA PREPEND ${packaging}/debian/)
set(CPACK_DEBIAN_PACKAGE_CONTROL_STRICT_PERMISSION ON)

include(CPack)
