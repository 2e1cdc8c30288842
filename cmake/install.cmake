# The build tree has the layout of an installation, so SIL code builds against either.
include(CMakePackageConfigHelpers)
set(package ${PROJECT_BINARY_DIR}/lib/cmake/Backplane)
configure_file(cmake/BackplaneConfig.cmake ${package}/BackplaneConfig.cmake COPYONLY)
write_basic_package_version_file(${package}/BackplaneConfigVersion.cmake
                                 COMPATIBILITY AnyNewerVersion)
file(CREATE_LINK ${PROJECT_SOURCE_DIR}/subagent/include ${PROJECT_BINARY_DIR}/include SYMBOLIC)
