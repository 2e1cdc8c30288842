pkg_check_modules(YANG REQUIRED IMPORTED_TARGET libyang)
pkg_check_modules(CRYPT REQUIRED IMPORTED_TARGET libcrypt)
find_package(LibXml2 REQUIRED)
find_package(ZLIB REQUIRED)

file(GLOB_RECURSE sources CONFIGURE_DEPENDS *.cpp)
file(GLOB modules CONFIGURE_DEPENDS ${PROJECT_SOURCE_DIR}/proto-yang/*.yang)
add_library(model STATIC ${sources})
backplane_embed(model built_in_modules ${modules})
target_link_libraries(model
  PUBLIC base
  PRIVATE PkgConfig::YANG PkgConfig::CRYPT LibXml2::LibXml2 nlohmann_json::nlohmann_json ZLIB::ZLIB)
