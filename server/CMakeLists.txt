pkg_check_modules(SSH REQUIRED IMPORTED_TARGET libssh)
pkg_check_modules(CRYPT REQUIRED IMPORTED_TARGET libcrypt)
find_package(SQLite3 REQUIRED)
find_package(OpenSSL REQUIRED)
find_package(ZLIB REQUIRED)
find_package(Boost 1.74 REQUIRED)

file(GLOB_RECURSE sources CONFIGURE_DEPENDS *.cpp)
add_executable(backplaned ${sources})
file(GLOB page CONFIGURE_DEPENDS web/page/*)
backplane_embed(backplaned status_page ${page})
# --library loads the SDK at run time, so that a server without it still starts.
target_include_directories(backplaned PRIVATE ${PROJECT_SOURCE_DIR}/subagent/include)
target_link_libraries(backplaned PRIVATE ycontrol PkgConfig::SSH PkgConfig::CRYPT SQLite::SQLite3
                      OpenSSL::SSL ZLIB::ZLIB Boost::headers)
