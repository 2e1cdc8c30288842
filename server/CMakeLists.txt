pkg_check_modules(SSH REQUIRED IMPORTED_TARGET libssh)
pkg_check_modules(CRYPT REQUIRED IMPORTED_TARGET libcrypt)
find_package(SQLite3 REQUIRED)
find_package(OpenSSL REQUIRED)
find_package(ZLIB REQUIRED)
find_package(Boost 1.74 REQUIRED)

file(GLOB_RECURSE sources CONFIGURE_DEPENDS *.cpp)
list(FILTER sources EXCLUDE REGEX "/main.cpp$")
add_library(server STATIC ${sources})
file(GLOB page CONFIGURE_DEPENDS web/page/*)
backplane_embed(server status_page ${page})
# --library loads the SDK at run time, so that a server without it still starts.
target_include_directories(server PRIVATE ${PROJECT_SOURCE_DIR}/subagent/include)
target_link_libraries(server PUBLIC ycontrol PRIVATE PkgConfig::SSH PkgConfig::CRYPT SQLite::SQLite3
                      OpenSSL::SSL ZLIB::ZLIB Boost::headers)

add_executable(backplaned main.cpp)
target_link_libraries(backplaned PRIVATE server)
