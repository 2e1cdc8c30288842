# Defines Backplane::sdk, the library that SIL code links.
include(CMakeFindDependencyMacro)
find_dependency(nlohmann_json)

if(NOT TARGET Backplane::sdk)
  get_filename_component(Backplane_PREFIX "${CMAKE_CURRENT_LIST_DIR}" REALPATH)
  get_filename_component(Backplane_PREFIX "${Backplane_PREFIX}/../../.." ABSOLUTE)
  add_library(Backplane::sdk SHARED IMPORTED)
  set_target_properties(Backplane::sdk PROPERTIES
    IMPORTED_LOCATION "${Backplane_PREFIX}/lib/libbackplane.so.0"
    IMPORTED_SONAME libbackplane.so.0
    INTERFACE_INCLUDE_DIRECTORIES "${Backplane_PREFIX}/include"
    INTERFACE_COMPILE_FEATURES cxx_std_20
    INTERFACE_LINK_LIBRARIES nlohmann_json::nlohmann_json)
endif()
