pkg_check_modules(SSH2 REQUIRED IMPORTED_TARGET libssh2)
pkg_check_modules(EDIT REQUIRED IMPORTED_TARGET libedit)
find_package(OpenSSL REQUIRED)

file(GLOB_RECURSE sources CONFIGURE_DEPENDS *.cpp)
add_executable(backplane ${sources})
target_link_libraries(backplane PRIVATE ycontrol PkgConfig::SSH2 PkgConfig::EDIT OpenSSL::Crypto
                      nlohmann_json::nlohmann_json)
